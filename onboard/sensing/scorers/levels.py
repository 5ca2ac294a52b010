"""Uniqueness from one receiver's RSSI, for a drone whose neighbours do not share theirs.

It catches a ghost that has its spawner's power, and slowly one that is a constant amount louder.
"""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.sensing.scorers.batch import Readings
from onboard.sensing.scorers.differences import NOISE_DB, NOISE_GAIN, SPREAD_DB, Differences
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, NEVER, Evidence, Rows, realign

# Samples further apart than this are not compared.
_MAX_SKEW_ROUNDS = 10
# A mean difference of more standard errors than this shows two radios, however small it is.
_STANDARD_ERRORS = 2.6

# The rest are in log-odds. Neighbours are shadowed alike, so honest signals often run parallel for
# some seconds. Only what exceeds this counts as a match.
_PARALLEL_BY_CHANCE = 11
# Below this, two signals have been seen to move apart.
_NOT_PARALLEL = -3
# Steady signals are parallel whoever sends them, and may be equal for ever by chance.
_MOST_PARALLEL_WHILE_STEADY, _MOST_EQUAL_WHILE_STEADY = 8, 2.5

# A signal this many times rougher than the calmer ones may be two senders under one name. Its
# noise would match anything, so a match with it is held to log-odds that raise doubt but no blame.
_ERRATIC, _ONLY_DOUBT = 2.5, 2.0


class LevelMatcher:
    """Row and column 0 are a constant, so the same test shows whether a signal itself wanders."""

    def __init__(self) -> None:
        self._round = 0
        self._level_dbm: Floats = np.zeros(1, np.float32)
        self._scatter: Floats = np.zeros(1, np.float32)
        self._heard_in: NDArray[np.int32] = np.zeros(1, np.int32)
        self._compared_in: NDArray[np.int32] = np.zeros((1, 1), np.int32)
        self._has_parted = np.zeros((1, 1), np.bool_)
        self._differences = Differences(_PARALLEL_BY_CHANCE + MOST_EVIDENCE / 2)

    def realign(self, previous: Rows) -> None:
        previous = np.concatenate([[0], np.where(previous < 0, -1, previous + 1)])
        self._level_dbm = realign(self._level_dbm, previous, 0)
        self._scatter = realign(self._scatter, previous, 0)
        self._heard_in = realign(self._heard_in, previous, NEVER)
        self._compared_in = realign(self._compared_in, previous, NEVER, axes=2)
        self._has_parted = realign(self._has_parted, previous, False, axes=2)
        self._differences.realign(previous)

    def update(self, rows: Rows, readings: Readings) -> Evidence:
        self._round += 1
        self._store(rows + 1, readings.values)
        # A pair is due once both have a new sample, so taking turns does not avoid comparison.
        older = np.minimum(self._heard_in[:, None], self._heard_in)
        due = older > np.maximum(self._compared_in, self._round - _MAX_SKEW_ROUNDS)
        self._compared_in[due] = self._round
        self._differences.update(self._level_dbm, due.astype(np.float32))

        pairs = self._differences.pairs
        # A signal wanders if it has moved against the constant, and against some other signal too.
        # The second rules out a drift in this receiver's own gain, which moves them all.
        wanders = np.maximum(pairs.parallel[0], pairs.parallel[1:].min(axis=0)) < _NOT_PARALLEL
        both_steady = ~(wanders[:, None] | wanders)
        np.minimum(
            pairs.parallel, _MOST_PARALLEL_WHILE_STEADY, out=pairs.parallel, where=both_steady
        )
        offset_alike = 2 * (pairs.parallel - _PARALLEL_BY_CHANCE)
        alike = np.maximum(self._equally_loud(both_steady), offset_alike)[1:, 1:]
        self._excuse_erratic(alike)

        # While signals wander, a level of its own proves nothing: the sender may have chosen it.
        # An identity is unproven if it has yet to move apart from two or more of the others.
        self._has_parted |= pairs.parallel <= _NOT_PARALLEL
        never_parted = (~self._has_parted[1:, 1:]).sum(axis=0) - 1
        return Evidence(alike, never_parted >= 2 if wanders.any() else None)

    def _store(self, rows: Rows, levels_dbm: Floats) -> None:
        """Each identity's mean over the round, and how far its packets scatter about that."""
        counts = np.bincount(rows)[rows]
        means_dbm = np.bincount(rows, levels_dbm)[rows] / counts
        scatter = np.bincount(rows, (levels_dbm - means_dbm) ** 2)[rows] / counts
        self._level_dbm[rows] = means_dbm
        self._heard_in[rows] = self._heard_in[0] = self._round
        self._scatter[rows] += NOISE_GAIN * (scatter - self._scatter[rows])

    def _equally_loud(self, both_steady: NDArray[np.bool_]) -> Floats:
        pairs = self._differences.pairs
        mean_variance = pairs.mean_variance + 1e-9
        means_agree = 4 * (_STANDARD_ERRORS**2 - np.square(pairs.mean_db) / mean_variance)
        alike: Floats = np.minimum(means_agree, pairs.equal).clip(min=-MOST_EVIDENCE)
        # Of two steady signals, all that counts is how exactly they agree.
        exactness = math.log(SPREAD_DB) - np.log(mean_variance) / 2
        np.minimum(alike, _MOST_EQUAL_WHILE_STEADY + exactness, out=alike, where=both_steady)
        return alike

    def _excuse_erratic(self, alike: Floats) -> None:
        roughness = (self._scatter + self._differences.pairs.noise_variance[0])[1:]
        erratic = roughness > _ERRATIC * np.sort(roughness)[len(roughness) // 4] + NOISE_DB**2
        np.minimum(alike, _ONLY_DOUBT, out=alike, where=erratic | erratic[:, None])
