"""Uniqueness from range or bearing: do two identities' samples lie on one curve?

The two are measured at different moments, while everything moves. So each sample of one identity
is compared with the line between the other's samples before and after it. From one radio, that
difference is a constant plus noise. The noise is known from how well each identity's own samples
predict each other. From two radios, the difference wanders, if the curves themselves do.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.sensing.scorers.batch import Readings
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, Evidence, Rows, realign

Values = NDArray[np.float64]
_Sample = tuple[Values, Values]
"""Times, and the values at them."""


class Quantity(NamedTuple):
    """Typical sizes, in the quantity's own unit."""

    spread: float
    """The difference between two radios."""
    noise: float
    """The standard deviation of one sample, assumed until it has been measured."""
    resolution: float
    period: float | None = None
    forgeable: bool = False
    """A sender can add a constant to it, as it can to a range by answering late."""

    def wrapped(self, difference: Values) -> Values:
        period = self.period
        return difference - period * np.rint(difference / period) if period else difference


RANGE = Quantity(spread=8.0, noise=0.1, resolution=0.005, forgeable=True)
BEARING = Quantity(spread=100.0, noise=8.0, resolution=0.2, period=360.0)

# How many samples are remembered by the estimates of a curve's noise and of a pair's constant.
_NOISE_SAMPLES, _CONSTANT_SAMPLES = 30, 100
# The same for the variance about that constant, which only sets the size of an outlier.
_SCATTER_SAMPLES = 10
# The variance of two radios' difference is taken to be at most this many times the noise's.
_WANDER = 5.0
# Noise is measured within each identity's own curve. The variance between two curves from one radio
# is taken to be this many times that.
_BETWEEN_CURVES = 1.5
# Errors are correlated, so all the samples in this time count as one.
_INDEPENDENT_S = 0.2
# No sample counts as further off than this many deviations.
_OUTLIER = 3.0
# Prior log-odds against a sender having added a constant, and for a difference of exactly zero.
# Each case gains at most its step with each sample, so that a few samples cannot decide a verdict.
_AGAINST_OFFSET, _FOR_ZERO = 4.0, 4.0
_AGAINST_OFFSET_STEP, _FOR_ZERO_STEP = 0.15, 0.25


class _Curves(NamedTuple):
    """An entry for each identity. Updated in place."""

    times_s: Values
    values: Values
    """Both are of the last three samples, oldest first."""
    samples: Values
    noise_variance: Values
    """Of a sample about the line between its two neighbours."""
    usual_gap_s: Values
    mean: Values
    variance: Values
    """Both are of the curve itself, over the last few seconds."""


class _Pairs(NamedTuple):
    """Entry `[i, j]` is of `j`'s samples against `i`'s curve. Updated in place."""

    samples: Values
    mean: Values
    variance: Values
    parallel: Values
    """Log-odds that the difference is constant, against that it wanders. It is symmetric."""


class CurveMatcher:
    def __init__(self, quantity: Quantity) -> None:
        self._quantity = quantity
        self._curves = _Curves(*np.zeros((2, 0, 3)), *np.zeros((5, 0)))
        self._pairs = _Pairs(*np.zeros((4, 0, 0)))

    def realign(self, previous: Rows) -> None:
        self._curves = _Curves(*(realign(each, previous, 0) for each in self._curves))
        self._pairs = _Pairs(*(realign(each, previous, 0, axes=2) for each in self._pairs))

    def update(self, rows: Rows, readings: Readings) -> Evidence:
        heard = self._extend(rows, readings)
        self._learn_noise(heard)
        # A pair is judged by the lesser of its two noises. On one radio they would be equal, and
        # the greater would let a noisy ghost match everyone.
        noise = np.minimum.outer(self._curves.noise_variance, self._curves.noise_variance)
        noise = _BETWEEN_CURVES * noise + self._quantity.resolution**2
        self._compare(heard[self._curves.samples[heard] >= 2], noise)
        return Evidence(self._alike(noise).astype(np.float32))

    def _extend(self, rows: Rows, readings: Readings) -> Rows:
        """Add the round's mean to each curve that was measured, and return their rows."""
        curves, values = self._curves, readings.values.astype(np.float64)
        heard, first, group, counts = np.unique(
            rows, return_index=True, return_inverse=True, return_counts=True
        )
        # Averaging the departures from one sample keeps bearings either side of north together.
        departures = self._quantity.wrapped(values - values[first][group])
        newest = values[first] + np.bincount(group, departures) / counts
        earliest_s = np.where(curves.samples[heard], curves.times_s[heard, -1] + 1e-4, -np.inf)
        newest_s = np.maximum(np.bincount(group, readings.times_s) / counts, earliest_s)
        for history, latest in (curves.values, newest), (curves.times_s, newest_s):
            history[heard, :-1], history[heard, -1] = history[heard, 1:], latest
        curves.samples[heard] += 1
        return heard

    def _learn_noise(self, heard: Rows) -> None:
        curves, quantity = self._curves, self._quantity
        if len(fresh := heard[curves.samples[heard] < 3]):
            curves.noise_variance[fresh] = curves.variance[fresh] = quantity.noise**2
            curves.mean[fresh], curves.usual_gap_s[fresh] = curves.values[fresh, -1], np.inf
            heard = heard[curves.samples[heard] >= 3]
        (t0, t1, t2), (x0, x1, x2) = curves.times_s[heard].T, curves.values[heard].T
        miss, gap_s = self._miss((t0, x0), (t1, x1), (t2, x2))
        # This gain forgets the first guess faster than a plain mean would.
        gain = np.maximum(1.5 / (curves.samples[heard] - 1), 1 / _NOISE_SAMPLES)
        noise = curves.noise_variance[heard]
        floor = quantity.resolution**2
        curves.noise_variance[heard] += gain * (_held(miss, noise + floor) ** 2 - noise)
        usual_s = np.where(curves.samples[heard] == 3, gap_s, curves.usual_gap_s[heard])
        curves.usual_gap_s[heard] = usual_s + gain * (gap_s - usual_s)
        variance = curves.variance[heard]
        departure = _held(quantity.wrapped(x2 - curves.mean[heard]), variance + noise + floor)
        curves.mean[heard] += gain * departure
        curves.variance[heard] += gain * (departure**2 - variance)

    def _miss(self, before: _Sample, middle: _Sample, after: _Sample) -> tuple[Values, Values]:
        """The middle sample's error from the line between the others, and a gap in seconds.

        The gap is (t1 − t0)(t2 − t1) / (t2 − t0). A random walk's variance about that line is
        proportional to it.
        """
        (t0, x0), (t1, x1), (t2, x2) = before, middle, after
        share, wrapped = (t1 - t0) / (t2 - t0), self._quantity.wrapped
        return wrapped(x1 - x0 - share * wrapped(x2 - x0)), share * (t2 - t1)

    def _compare(self, heard: Rows, usual_noise: Values) -> None:
        """Test every identity against the line between the last two samples of each of `heard`."""
        curves, pairs = self._curves, self._pairs
        t0, t2 = curves.times_s[heard, 1:].T[..., None]
        x0, x2 = curves.values[heard, 1:].T[..., None]
        is_later = curves.times_s[:, -1] > t2
        t1 = np.where(is_later, curves.times_s[:, -2], curves.times_s[:, -1])
        x1 = np.where(is_later, curves.values[:, -2], curves.values[:, -1])
        is_due = (t0 < t1) & (t1 <= t2) & (curves.samples > is_later)
        difference, gap_s = self._miss((t0, x0), (t1, x1), (t2, x2))
        # The longer the stretch, the further the true curve may be from the line.
        usual_gap_s = np.minimum(curves.usual_gap_s[heard, None], curves.usual_gap_s)
        noise = usual_noise[heard] * np.maximum(gap_s / usual_gap_s, 1)
        earlier = pairs.samples[heard]
        error = self._quantity.wrapped(difference - pairs.mean[heard])
        is_test = is_due & (earlier > 0)

        # `step` is the log-ratio of two Gaussian likelihoods: that the error is noise alone, and
        # that it has `wander` times that variance. Two steady curves are parallel whoever sends
        # them, so for those `wander` is 1 and `step` is 0.
        liveliest = np.maximum(curves.variance[heard, None], curves.variance)
        wander = (liveliest / noise).clip(1, _WANDER)
        squared = np.minimum(error**2 / (noise * (1 + 1 / np.maximum(earlier, 1))), _OUTLIER**2)
        step = (np.log(wander) - squared * (1 - 1 / wander)) / 2
        # Each pair is tested both ways round, so each test counts half.
        step *= is_test * np.minimum((t2 - t0) / _INDEPENDENT_S, 1) / 2
        pairs.parallel[heard] += step
        pairs.parallel[:, heard] += step.T
        pairs.parallel.clip(-MOST_EVIDENCE, MOST_EVIDENCE + _AGAINST_OFFSET, pairs.parallel)

        error = np.where(is_test, _held(error, pairs.variance[heard] + noise), error)
        pairs.mean[heard] += is_due * error / np.minimum(earlier + 1, _CONSTANT_SAMPLES)
        pairs.variance[heard] += is_test * (error**2 - pairs.variance[heard]) / _SCATTER_SAMPLES
        pairs.samples[heard] += is_due

    def _alike(self, noise: Values) -> Values:
        """Log-odds that the difference is constant, and that one radio would give that constant."""
        quantity, pairs = self._quantity, self._pairs
        variance = 2 * noise / pairs.samples.clip(1, 2 * _CONSTANT_SAMPLES) + quantity.resolution**2
        squared_errors = quantity.wrapped(pairs.mean) ** 2 / variance
        constant = _FOR_ZERO + (np.log(quantity.spread**2 / variance) - squared_errors) / 2
        samples = pairs.samples + pairs.samples.T
        constant = np.minimum((constant + constant.T) / 2, samples * _FOR_ZERO_STEP)
        if quantity.forgeable:
            offset = -np.minimum(samples * _AGAINST_OFFSET_STEP, _AGAINST_OFFSET)
            constant = np.maximum(constant, offset)
        alike: Values = (pairs.parallel + constant).clip(-MOST_EVIDENCE, MOST_EVIDENCE)
        return alike


def _held(error: Values, variance: Values) -> Values:
    """`error`, limited to `_OUTLIER` standard deviations."""
    limit = _OUTLIER * np.sqrt(variance)
    return error.clip(-limit, limit)
