"""Uniqueness from one number per packet: RSSI, range or bearing."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import HALF, Floats, any_of, constant
from onboard.sensing.scorers.differences import NOISE_GAIN, Differences, Scale
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, NEVER, Evidence, Rows, realign

RSSI = Scale(spread=8.0, noise=2.0, resolution=0.05, forgeable=True)
RANGE = Scale(spread=8.0, noise=0.3, resolution=0.02)
BEARING = Scale(spread=100.0, noise=8.0, resolution=0.5, period=360.0)

# Samples further apart than this are not compared.
_MAX_SKEW_ROUNDS = 10
# A mean difference of more standard errors than 2.6 shows two radios, however small it is.
_SQUARED_ERRORS = constant(2.6**2)
_LOG_ODDS_PER_SQUARED_ERROR = constant(4)
# Neighbours are shadowed alike, so honest signals often run parallel for some seconds.
_PARALLEL_BY_CHANCE = constant(11)
_PARALLEL_WHILE_STEADY = constant(8)
_EQUAL_WHILE_STEADY = 2.5
_NO_LIMIT = constant(100)
_NOT_PARALLEL = constant(-3)
# Past what chance explains, running parallel counts this many times over.
_STEEPNESS = constant(2)
# A signal this many times rougher than the calmer ones may be two senders under one name. Its
# noise would match anything, so a match with it is reason for doubt and never for blame.
_ERRATIC = 2.5
_ONLY_DOUBT = 2.0
_LEAST_ODDS, _TINY = constant(-MOST_EVIDENCE), constant(1e-9)


class LevelMatcher:
    """Row and column 0 are a constant, so the same test shows whether a signal itself wanders."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._round = 0
        self._level: Floats = np.zeros(1, np.float32)
        self._scatter: Floats = np.zeros(1, np.float32)
        self._heard: NDArray[np.int32] = np.zeros(1, np.int32)
        self._compared: NDArray[np.int32] = np.zeros((1, 1), np.int32)
        self._least_parallel: Floats = np.zeros((1, 1), np.float32)
        most_parallel = float(_PARALLEL_BY_CHANCE + MOST_EVIDENCE / _STEEPNESS)
        self._differences = Differences(scale, most_parallel)
        self._most_equal = constant(_EQUAL_WHILE_STEADY + math.log(scale.spread))

    def realign(self, previous: Rows) -> None:
        previous = np.concatenate([[0], np.where(previous < 0, -1, previous + 1)])
        self._level = realign(self._level, previous, 0)
        self._scatter = realign(self._scatter, previous, 0)
        self._heard = realign(self._heard, previous, NEVER)
        self._compared = realign(self._compared, previous, NEVER, axes=2)
        self._least_parallel = realign(self._least_parallel, previous, 0, axes=2)
        self._differences.realign(previous)

    def update(self, rows: Rows, values: Floats) -> Evidence:
        self._round += 1
        self._store(rows + 1, values)
        # A pair is due once both have a new sample, so taking turns does not avoid comparison.
        older = np.minimum(self._heard[:, None], self._heard)
        due = older > np.maximum(self._compared, self._round - _MAX_SKEW_ROUNDS)
        np.putmask(self._compared, due, self._round)
        self._differences.update(self._level, due.astype(np.float32))

        pairs = self._differences.pairs
        mean_variance = pairs.mean_variance + _TINY
        squared_errors = pairs.mean * pairs.mean / mean_variance
        alike: Floats = _LOG_ODDS_PER_SQUARED_ERROR * (_SQUARED_ERRORS - squared_errors)
        alike, unproven = np.maximum(np.minimum(alike, pairs.equal), _LEAST_ODDS), None
        if self._scale.forgeable:
            alike, unproven = self._allow_for_offsets(alike, mean_variance)
        alike = alike[1:, 1:]
        self._excuse_erratic(alike)
        return Evidence(alike, unproven)

    def _store(self, rows: Rows, values: Floats) -> None:
        """Each identity's mean over the round, and how far its packets scatter about that."""
        counts = np.bincount(rows, minlength=len(self._level))
        self._level[rows] = values
        self._heard[rows] = self._heard[0] = self._round
        self._scatter[rows] *= 1 - NOISE_GAIN
        if np.count_nonzero(counts) == len(rows):
            return
        # Averaging the departures from one packet keeps bearings either side of north together.
        departures = self._scale.wrapped(values - self._level[rows])
        shift = np.bincount(rows, departures, len(counts)) / np.maximum(counts, 1)
        self._level += shift
        scatter = np.bincount(rows, (departures - shift[rows]) ** 2)[rows] / counts[rows]
        self._scatter[rows] += NOISE_GAIN * scatter

    def _allow_for_offsets(
        self, alike: Floats, mean_variance: Floats
    ) -> tuple[Floats, NDArray[np.bool_] | None]:
        """Against a sender that gives each identity its own power: do two signals move as one?"""
        parallel = self._differences.pairs.parallel
        # That says nothing if the signals are steady, or if the receiver's gain moves them all.
        wanders = np.maximum(parallel[0], np.minimum.reduce(parallel[1:])) < _NOT_PARALLEL
        lifted = wanders.astype(np.float32) * _NO_LIMIT
        lift = np.maximum(lifted[:, None], lifted)
        np.minimum(parallel, lift + _PARALLEL_WHILE_STEADY, out=parallel)
        # Two steady signals can agree for ever by chance. Only how exactly they do so counts.
        alike = np.minimum(alike, lift + self._most_equal - HALF * np.log(mean_variance))
        alike = np.maximum(alike, _STEEPNESS * (parallel - _PARALLEL_BY_CHANCE))

        np.minimum(self._least_parallel, parallel, out=self._least_parallel)
        if not any_of(wanders):
            return alike, None
        never_parted = np.add.reduce(self._least_parallel[1:] > _NOT_PARALLEL, dtype=np.uint16)
        # The count includes the identity itself, and one more is let pass as chance.
        return alike, never_parted[1:] > 2

    def _excuse_erratic(self, alike: Floats) -> None:
        roughness = (self._scatter + self._differences.pairs.noise_variance[0])[1:]
        ordered = sorted(roughness.tolist())
        most = _ERRATIC * ordered[len(ordered) // 4] + self._scale.noise**2
        if ordered[-1] > most:
            erratic = roughness > most
            alike[erratic] = np.minimum(alike[erratic], _ONLY_DOUBT)
            alike[:, erratic] = np.minimum(alike[:, erratic], _ONLY_DOUBT)
