"""The difference between each two identities' RSSI at one receiver, and what best explains it.

This is the arithmetic of the model in `levels.py`. Each new difference d is predicted three ways:

    equal       d = 0                        one radio at one power
    parallel    d = its long-run mean        one radio at two powers
    wandering   d = its recent mean          two radios

A prediction that misses by e, where the noise has variance σ², has the surprise (negative
log-likelihood) of Student's t with n degrees of freedom: (n + 1) / 2 × log(e² + nσ²). Each sample
adds the surprise of `wandering`, less that of `equal` or `parallel`, to the log-odds of that name.
Comparing mean levels alone would not do, because in a flock they often coincide.
"""

from typing import NamedTuple

import numpy as np

from onboard.base.arrays import Floats
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, Rows, realign

SPREAD_DB = 8.0
"""The typical difference in level between two radios."""
NOISE_DB = 2.0
"""The standard deviation of one packet's level, assumed until it has been measured."""
NOISE_GAIN = 0.08
"""The share of its error by which a sample moves the estimate of the noise."""

# The same share for the two means. The recent one remembers about 7 samples, the long-run one 100.
_RECENT_GAIN, _MEAN_GAIN = 0.15, 0.01
# The least noise assumed, so that two identical signals do not give a variance of zero.
_RESOLUTION_DB = 0.05
# Fading has rare, deep dips, which must not decide a verdict. So the likelihood has heavy tails,
# and one sample moves the log-odds by at most `_MOST_STEP`.
_DEGREES_OF_FREEDOM = 6
_MOST_STEP = 1.5
# Before its first sample, a mean can be wrong by the spread between radios as well as by the noise.
# This is the noise's share of that variance. A difference has the noise of two packets.
_FIRST_SHARPNESS = 2 * NOISE_DB**2 / (2 * NOISE_DB**2 + SPREAD_DB**2)


class Pairs(NamedTuple):
    """Entry `[i, j]` of each matrix is about `i`'s level less `j`'s. All are updated in place."""

    samples: Floats
    last_db: Floats
    noise_variance: Floats
    recent_db: Floats
    mean_db: Floats
    mean_variance: Floats
    """The squared standard error of `mean_db`."""
    equal: Floats
    """Log-odds that the difference is zero, against that it wanders."""
    parallel: Floats
    """Log-odds that it is constant, against that it wanders."""


class Differences:
    def __init__(self, most_parallel: float) -> None:
        """The log-odds `parallel` saturate at `most_parallel`."""
        self.pairs = Pairs(*np.zeros((len(Pairs._fields), 1, 1), np.float32))
        self._most_parallel = most_parallel

    def realign(self, previous: Rows) -> None:
        self.pairs = Pairs(*(realign(each, previous, 0, axes=2) for each in self.pairs))

    def update(self, levels_dbm: Floats, due: Floats) -> None:
        """Take a sample of each pair for which `due` is 1. Where it is 0, nothing changes."""
        samples, last, noise_variance, recent, mean, mean_variance, equal, parallel = self.pairs
        difference = levels_dbm[:, None] - levels_dbm

        # σ² is half the mean squared change between samples, in which a lasting difference cancels.
        change = difference - last
        last += due * change
        scatter = np.where(samples == 0, np.float32(2 * NOISE_DB**2), change * change / 2)
        samples += due
        plain_gain = 1 / np.maximum(samples, 1)
        # At first this is about twice a plain mean's gain, so that `NOISE_DB` is soon forgotten.
        noise_gain = np.maximum(plain_gain * (2 - plain_gain), NOISE_GAIN)
        noise_variance += due * noise_gain * (scatter - noise_variance)
        variance = noise_variance + _RESOLUTION_DB**2

        # Each mean is a plain one until it has as many samples as it remembers.
        recent_gain = np.maximum(plain_gain, _RECENT_GAIN)
        mean_gain = np.maximum(plain_gain, _MEAN_GAIN)
        recent_error, mean_error = difference - recent, difference - mean
        if_wandering = _surprise_of_mean(recent_error, variance, recent_gain)
        if_parallel = _surprise_of_mean(mean_error, variance, mean_gain)
        if_equal = _surprise(difference * difference, variance)
        _add(equal, due * (if_wandering - if_equal), MOST_EVIDENCE)
        _add(parallel, due * (if_wandering - if_parallel), self._most_parallel)

        recent += due * recent_gain * recent_error
        mean_gain *= due
        mean += mean_gain * mean_error
        mean_variance *= np.square(1 - mean_gain)
        mean_variance += mean_gain * mean_gain * variance


def _surprise(squared_error: Floats, variance: Floats) -> Floats:
    """The negative log-likelihood, without the terms that all three predictions share."""
    degrees = _DEGREES_OF_FREEDOM
    surprise: Floats = (degrees + 1) / 2 * np.log(squared_error + degrees * variance)
    return surprise


def _surprise_of_mean(error: Floats, variance: Floats, gain: Floats) -> Floats:
    """A mean is itself uncertain, so its prediction has the wider variance σ² / (1 − gain)."""
    sharpness = np.maximum(1 - gain, _FIRST_SHARPNESS)
    surprise: Floats = _surprise(error * error * sharpness, variance) - np.log(sharpness) / 2
    return surprise


def _add(log_odds: Floats, steps: Floats, most: float) -> None:
    log_odds += steps.clip(-_MOST_STEP, _MOST_STEP)
    log_odds.clip(-MOST_EVIDENCE, most, out=log_odds)
