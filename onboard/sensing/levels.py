"""Uniqueness from one number per packet: RSSI, range or bearing.

Two identities on one radio differ only by noise. Two radios differ by an amount that lasts, and
that wanders as they move. So each pair's difference is predicted both ways, and the evidence is
the log-ratio of the two likelihoods. Means alone would not do: in a flock, they often coincide.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.sensing.pairs import MOST_EVIDENCE, NEVER, Evidence, Floats, Rows, realign

# Each is one over a memory, in samples.
_WANDER_GAIN = 0.15
_NOISE_GAIN = 0.08
_MEAN_GAIN = 0.01
# Fading has rare, deep dips. So the likelihoods are Student's t, and no sample counts for much.
_DEGREES = 6.0
_MAX_STEP = 1.5
# Samples further apart than this are not compared.
_MAX_SKEW_ROUNDS = 10
# A mean difference of more standard errors than this shows two radios, however small it is.
_STANDARD_ERRORS = 2.6
_LOG_ODDS_PER_SQUARED_ERROR = 4.0
# Neighbours are shadowed alike, so honest signals often run parallel for some seconds.
_PARALLEL_BY_CHANCE = 11.0
_PARALLEL_WHILE_STEADY = 8.0
_EQUAL_WHILE_STEADY = 2.5
_NO_LIMIT = np.float32(100)
_NOT_PARALLEL = -3.0
# Past what chance explains, running parallel counts this many times over.
_STEEPNESS = 2.0
# A signal this many times rougher than the calmer ones may be two senders under one name. Its
# noise would match anything, so a match with it is reason for doubt and never for blame.
_ERRATIC = 2.5
_ONLY_DOUBT = 2.0


class Scale(NamedTuple):
    """A quantity's typical sizes, in its own unit."""

    spread: float
    """Between two radios."""
    noise: float
    """Between two packets, until that has been measured."""
    resolution: float
    period: float | None = None
    forgeable: bool = False
    """A sender can add any offset that it likes."""


RSSI = Scale(spread=8.0, noise=2.0, resolution=0.05, forgeable=True)
RANGE = Scale(spread=8.0, noise=0.3, resolution=0.02)
BEARING = Scale(spread=100.0, noise=8.0, resolution=0.5, period=360.0)


class _Pairs(NamedTuple):
    """What is known of the difference between each two identities. Updated in place."""

    samples: Floats
    last: Floats
    noise_variance: Floats
    recent: Floats
    mean: Floats
    mean_variance: Floats
    equal: Floats
    """Log-odds that it is zero, against that it wanders."""
    parallel: Floats
    """Log-odds that it is constant, against that it wanders."""
    least_parallel: Floats


class LevelMatcher:
    """Row and column 0 are a constant, so the same test shows whether a signal itself wanders."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._round = 0
        self._level: Floats = np.zeros(1, np.float32)
        self._scatter: Floats = np.zeros(1, np.float32)
        self._heard: NDArray[np.int32] = np.zeros(1, np.int32)
        self._compared: NDArray[np.int32] = np.zeros((1, 1), np.int32)
        self._pairs = _Pairs(*np.zeros((len(_Pairs._fields), 1, 1), np.float32))

    def realign(self, previous: Rows) -> None:
        previous = np.concatenate([[0], np.where(previous < 0, -1, previous + 1)])
        self._level = realign(self._level, previous, 0)
        self._scatter = realign(self._scatter, previous, 0)
        self._heard = realign(self._heard, previous, NEVER)
        self._compared = realign(self._compared, previous, NEVER, axes=2)
        self._pairs = _Pairs(*(realign(each, previous, 0, axes=2) for each in self._pairs))

    def update(self, rows: Rows, values: Floats) -> Evidence:
        self._round += 1
        self._store(rows + 1, values)
        # A pair is due once both have a new sample, so taking turns does not avoid comparison.
        older = np.minimum.outer(self._heard, self._heard)
        due = older > np.maximum(self._compared, self._round - _MAX_SKEW_ROUNDS)
        np.putmask(self._compared, due, self._round)
        self._compare(due.astype(np.float32))

        pairs = self._pairs
        errors_squared = pairs.mean**2 / (pairs.mean_variance + 1e-9)
        alike = np.minimum(
            pairs.equal, _LOG_ODDS_PER_SQUARED_ERROR * (_STANDARD_ERRORS**2 - errors_squared)
        )
        alike, unproven = np.maximum(alike, -MOST_EVIDENCE), None
        if self._scale.forgeable:
            alike, unproven = self._allow_for_offsets(alike)
        self._excuse_erratic(alike[1:, 1:])
        return Evidence(alike[1:, 1:], unproven)

    def _store(self, rows: Rows, values: Floats) -> None:
        counts = np.bincount(rows, minlength=len(self._level))
        self._level[rows] = values
        # Averaging the departures from one packet keeps bearings either side of north together.
        departures = self._wrapped(values - self._level[rows])
        shift = np.bincount(rows, departures, len(counts)) / np.maximum(counts, 1)
        self._level += shift
        scatter = np.bincount(rows, (departures - shift[rows]) ** 2)[rows] / counts[rows]
        self._scatter[rows] += _NOISE_GAIN * (scatter - self._scatter[rows])
        self._heard[rows] = self._heard[0] = self._round

    def _wrapped(self, difference: Floats) -> Floats:
        period = self._scale.period
        return difference - period * np.rint(difference / period) if period else difference

    def _compare(self, due: Floats) -> None:
        pairs, scale = self._pairs, self._scale
        difference = self._wrapped(np.subtract.outer(self._level, self._level))
        is_first = pairs.samples == 0
        pairs.samples[:] += due
        share = 1 / np.maximum(pairs.samples, 1)
        variance = self._measure_noise(difference, due, share, is_first) + scale.resolution**2

        def follow(estimate: Floats, gain: Floats) -> Floats:
            """Move `estimate` towards the difference. Returns how badly it had predicted it."""
            error = self._wrapped(difference - estimate)
            estimate += due * gain * error
            # A young estimate is itself uncertain, so it predicts less sharply.
            sharpness = np.maximum(1 - gain, 1 / (1 + (scale.spread / scale.noise) ** 2 / 2))
            return _surprise(error**2 * sharpness / variance) - 0.5 * np.log(sharpness)

        gain = np.maximum(share, _MEAN_GAIN)
        if_wandering = follow(pairs.recent, np.maximum(share, _WANDER_GAIN))
        if_equal, if_parallel = _surprise(difference**2 / variance), follow(pairs.mean, gain)
        _add(pairs.equal, due * (if_wandering - if_equal), MOST_EVIDENCE)
        most_parallel = _PARALLEL_BY_CHANCE + MOST_EVIDENCE / _STEEPNESS
        _add(pairs.parallel, due * (if_wandering - if_parallel), most_parallel)
        gain *= due
        pairs.mean_variance[:] = (1 - gain) ** 2 * pairs.mean_variance + gain**2 * variance

    def _measure_noise(
        self, difference: Floats, due: Floats, share: Floats, is_first: NDArray[np.bool_]
    ) -> Floats:
        """From the change between samples, which a lasting difference does not inflate."""
        last, variance = self._pairs.last, self._pairs.noise_variance
        step = self._wrapped(difference - last)
        last += due * step
        scatter = 0.5 * step**2
        np.putmask(scatter, is_first, 2 * self._scale.noise**2)
        # This gain forgets the first guess faster than a plain mean would.
        variance += due * np.maximum(share * (2 - share), _NOISE_GAIN) * (scatter - variance)
        return variance

    def _allow_for_offsets(self, alike: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Against a sender that gives each identity its own power: do two signals move as one?"""
        pairs = self._pairs
        parallel = pairs.parallel
        # That says nothing if the signals are steady, or if the receiver's gain moves them all.
        wanders = np.maximum(parallel[0], parallel[1:].min(axis=0)) < _NOT_PARALLEL
        lifted = wanders * _NO_LIMIT
        lift = np.maximum.outer(lifted, lifted)
        np.minimum(parallel, lift + _PARALLEL_WHILE_STEADY, out=parallel)
        # Two steady signals can agree for ever by chance. Only how exactly they do so counts.
        inexactness = 0.5 * np.log(pairs.mean_variance + 1e-9)
        most_equal = lift + (_EQUAL_WHILE_STEADY + math.log(self._scale.spread)) - inexactness
        alike = np.minimum(alike, most_equal)
        alike = np.maximum(alike, _STEEPNESS * (parallel - _PARALLEL_BY_CHANCE))

        np.minimum(pairs.least_parallel, parallel, out=pairs.least_parallel)
        never_parted = (pairs.least_parallel[1:] > _NOT_PARALLEL).sum(axis=0, dtype=np.uint16)
        # The count includes the identity itself, and one more is let pass as chance.
        return alike, (never_parted[1:] > 2) & wanders.any()

    def _excuse_erratic(self, alike: Floats) -> None:
        roughness = (self._scatter + self._pairs.noise_variance[0])[1:]
        calm = np.sort(roughness)[len(roughness) // 4]
        erratic = (roughness > _ERRATIC * calm + self._scale.noise**2).nonzero()[0]
        if len(erratic):
            alike[erratic] = np.minimum(alike[erratic], _ONLY_DOUBT)
            alike[:, erratic] = np.minimum(alike[:, erratic], _ONLY_DOUBT)


def _surprise(squared_deviations: Floats) -> Floats:
    """The negative log-likelihood, up to a constant."""
    surprise: Floats = (_DEGREES + 1) / 2 * np.log(squared_deviations + _DEGREES)
    return surprise


def _add(log_odds: Floats, steps: Floats, most: float) -> None:
    log_odds += steps.clip(-_MAX_STEP, _MAX_STEP, out=steps)
    log_odds.clip(-MOST_EVIDENCE, most, out=log_odds)
