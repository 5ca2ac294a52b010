"""The difference between each two identities' RSSI at one receiver, and what best explains it.

Two identities on one radio differ only by noise, or by a constant if the sender gives each its own
power. Two radios differ by an amount that wanders as they move. So each pair's next difference is
predicted in all three ways, and the evidence is the log-ratio of the likelihoods. Means alone would
not do: in a flock, they often coincide.
"""

from typing import NamedTuple

import numpy as np

from onboard.base.arrays import Floats
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, Rows, realign

SPREAD_DB = 8.0
"""Between two radios."""
NOISE_DB = 2.0
"""Of one packet, until it has been measured."""
NOISE_GAIN = 0.08
"""Like the two gains below, one over the number of samples that the estimate remembers."""

_WANDER_GAIN, _MEAN_GAIN = 0.15, 0.01
_RESOLUTION_DB = 0.05
# Fading has rare, deep dips. So the likelihoods are Student's t, and no sample counts for much.
_DEGREES_OF_FREEDOM = 6
_MOST_STEP = 1.5


class Pairs(NamedTuple):
    """A matrix each. Updated in place."""

    samples: Floats
    last_db: Floats
    noise_variance: Floats
    recent_db: Floats
    mean_db: Floats
    mean_variance: Floats
    equal: Floats
    """Log-odds that the difference is zero, against that it wanders."""
    parallel: Floats
    """Log-odds that it is constant, against that it wanders."""


class Differences:
    def __init__(self, most_parallel: float) -> None:
        self.pairs = Pairs(*np.zeros((len(Pairs._fields), 1, 1), np.float32))
        self._most_parallel = most_parallel

    def realign(self, previous: Rows) -> None:
        self.pairs = Pairs(*(realign(each, previous, 0, axes=2) for each in self.pairs))

    def update(self, levels_dbm: Floats, due: Floats) -> None:
        """Take a sample of each pair for which `due` is 1."""
        samples, last, noise_variance, recent, mean, mean_variance, equal, parallel = self.pairs
        difference = levels_dbm[:, None] - levels_dbm
        # The noise shows in the change between samples, which a lasting difference leaves alone.
        step = difference - last
        last += due * step
        scatter = np.where(samples == 0, np.float32(2 * NOISE_DB**2), step * step / 2)
        samples += due
        newest = 1 / np.maximum(samples, 1)
        # This gain forgets the first guess faster than a plain mean would.
        noise_gain = np.maximum(newest * (2 - newest), NOISE_GAIN)
        noise_variance += due * noise_gain * (scatter - noise_variance)
        variance = noise_variance + _RESOLUTION_DB**2

        def predict(estimate: Floats, gain: Floats) -> Floats:
            """How badly `estimate` predicted the difference. It then moves towards it."""
            error = difference - estimate
            estimate += due * gain * error
            # A young estimate is itself uncertain, so it predicts less sharply.
            sharpness = np.maximum(1 - gain, 1 / (1 + (SPREAD_DB / NOISE_DB) ** 2 / 2))
            surprise: Floats = (
                _surprise(error * error * sharpness, variance) - np.log(sharpness) / 2
            )
            return surprise

        mean_gain = np.maximum(newest, _MEAN_GAIN)
        if_wandering = predict(recent, np.maximum(newest, _WANDER_GAIN))
        if_equal = _surprise(difference * difference, variance)
        _add(equal, due * (if_wandering - if_equal), MOST_EVIDENCE)
        _add(parallel, due * (if_wandering - predict(mean, mean_gain)), self._most_parallel)
        mean_gain *= due
        mean_variance *= np.square(1 - mean_gain)
        mean_variance += mean_gain * mean_gain * variance


def _surprise(squared_error: Floats, variance: Floats) -> Floats:
    """The negative log-likelihood, up to a term that every prediction shares."""
    degrees = _DEGREES_OF_FREEDOM
    surprise: Floats = (degrees + 1) / 2 * np.log(squared_error + degrees * variance)
    return surprise


def _add(log_odds: Floats, steps: Floats, most: float) -> None:
    log_odds += steps.clip(-_MOST_STEP, _MOST_STEP)
    log_odds.clip(-MOST_EVIDENCE, most, log_odds)
