"""Uniqueness from one receiver's RSSI, for a drone whose neighbours do not share theirs.

The model is that the level of identity i at time t, in dB, is

    level(i, t) = power(i) + path(radio of i, t) + noise

The path wanders as the drones move. It cancels in the difference between two identities on one
radio, which is therefore zero if they have the same power ("equal"), and constant if they do not
("parallel"). The difference between two radios wanders. `differences.py` keeps the log-odds of
equal and of parallel, each against wandering, and this module takes the better case:

    alike = max(min(equal, means agree), 2 × (parallel − what chance explains))

`pairs.py` turns `alike` into X. So a ghost with its spawner's power is caught quickly, one with a
constant offset slowly, and one that varies its power not at all.

The model says little when no path wanders, as in a hover, or when a signal is so noisy that it fits
anything. `alike` is capped in both cases. The constants below are tuned, not derived.
"""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.sensing.scorers.batch import Readings
from onboard.sensing.scorers.differences import NOISE_DB, NOISE_GAIN, SPREAD_DB, Differences
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, NEVER, TINY, Evidence, Rows, realign

# Two identities' samples are compared only if both are from this many latest rounds.
_MAX_SKEW_ROUNDS = 10

# "Means agree" is weight × (limit² − z²) in log-odds, for a mean difference of z standard errors.
# It is negative beyond the limit, so a small but lasting difference shows two radios.
_MEANS_LIMIT, _MEANS_WEIGHT = 2.6, 4

# Neighbours are shadowed alike, so honest signals often run parallel for some seconds. These
# log-odds of `parallel` are put down to chance, and the excess is multiplied by the weight.
_PARALLEL_BY_CHANCE, _PARALLEL_WEIGHT = 11, 2
# Below these log-odds of `parallel`, two signals have been seen to move apart.
_NOT_PARALLEL = -3

# Two steady signals are parallel whoever sends them, so their `parallel` is held below what chance
# explains. They may also be equal by chance, so their `alike` is held to the second figure plus
# log(spread between radios / standard error), which says how unlikely so exact a match is.
_MOST_PARALLEL_WHILE_STEADY, _MOST_EQUAL_WHILE_STEADY = 8, 2.5

# A signal is erratic if its variance is well over this many times the lower quartile of all of
# them. It may be two senders under one name, and its noise would match anything. So its `alike` is
# held to log-odds that deny clearance, but are far too low to overcome the usual prior on blame.
_ERRATIC_RATIO, _MOST_ALIKE_IF_ERRATIC = 2.5, 2.0


class LevelMatcher:
    """Compares every two identities' levels.

    Row and column 0 belong to an imaginary signal of constant level. A signal that is not parallel
    to that one is itself wandering.
    """

    def __init__(self) -> None:
        self._round = 0
        self._level_dbm: Floats = np.zeros(1, np.float32)
        self._scatter: Floats = np.zeros(1, np.float32)
        self._heard_in: NDArray[np.int32] = np.zeros(1, np.int32)
        self._compared_in: NDArray[np.int32] = np.zeros((1, 1), np.int32)
        self._has_parted = np.zeros((1, 1), np.bool_)
        self._differences = Differences(_PARALLEL_BY_CHANCE + MOST_EVIDENCE / _PARALLEL_WEIGHT)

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
        # A pair is compared once both have a new sample, even if those came in different rounds.
        # Otherwise a spawner could avoid comparison by letting its identities take turns.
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
        offset_alike = _PARALLEL_WEIGHT * (pairs.parallel - _PARALLEL_BY_CHANCE)
        alike = np.maximum(self._equally_loud(both_steady), offset_alike)[1:, 1:]
        self._excuse_erratic(alike)

        # A different level does not prove a different radio, since the sender chooses its power.
        # Moving apart does. So while any signal wanders, an identity is unproven if there are two
        # or more others that it has never moved apart from. The 1 leaves out the identity itself.
        self._has_parted |= pairs.parallel <= _NOT_PARALLEL
        never_parted = (~self._has_parted[1:, 1:]).sum(axis=0) - 1
        return Evidence(alike, never_parted >= 2 if wanders.any() else None)

    def _store(self, rows: Rows, levels_dbm: Floats) -> None:
        """Keep each identity's mean level in this round, and its packets' variance about that."""
        counts = np.bincount(rows)[rows]
        means_dbm = np.bincount(rows, levels_dbm)[rows] / counts
        scatter = np.bincount(rows, (levels_dbm - means_dbm) ** 2)[rows] / counts
        self._level_dbm[rows] = means_dbm
        self._heard_in[rows] = self._heard_in[0] = self._round
        self._scatter[rows] += NOISE_GAIN * (scatter - self._scatter[rows])

    def _equally_loud(self, both_steady: NDArray[np.bool_]) -> Floats:
        """Log-odds that each two identities are one radio at one power."""
        pairs = self._differences.pairs
        mean_variance = pairs.mean_variance + TINY
        means_agree = _MEANS_WEIGHT * (_MEANS_LIMIT**2 - np.square(pairs.mean_db) / mean_variance)
        alike: Floats = np.minimum(means_agree, pairs.equal).clip(min=-MOST_EVIDENCE)
        exactness = math.log(SPREAD_DB) - np.log(mean_variance) / 2
        np.minimum(alike, _MOST_EQUAL_WHILE_STEADY + exactness, out=alike, where=both_steady)
        return alike

    def _excuse_erratic(self, alike: Floats) -> None:
        """Cap `alike`, in place, for each signal that is far noisier than the calmer ones."""
        roughness = (self._scatter + self._differences.pairs.noise_variance[0])[1:]
        lower_quartile = np.sort(roughness)[len(roughness) // 4]
        erratic = roughness > _ERRATIC_RATIO * lower_quartile + NOISE_DB**2
        np.minimum(alike, _MOST_ALIKE_IF_ERRATIC, out=alike, where=erratic | erratic[:, None])
