"""Uniqueness from CSI: the shape of the channel across subcarriers, whatever its level.

A packet that lies as near to another identity's packets as to its own identity's earlier ones
came from the same radio. Each identity is judged by its most distinctive packet of the round, so
frames that someone else sends in its name cannot make it look like that sender.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.sensing.scorers.batch import Readings
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, NEVER, Evidence, Rows, realign

# A shape is the first terms of the amplitudes' cosine transform. Reflections arrive with short
# delays, so any faster ripple across the band is noise.
_COSINES = 12
_KEPT_EACH = 12
_MAX_EACH_ROUND = 6
_MAX_IN_ROUND = 256
_MAX_AGE_ROUNDS = 20
_MAX_SKEW_ROUNDS = 2

# Distances between shapes of unit length. Nearer than the first is rounding. Further than the
# second is no match, however fast an identity's own channel is changing.
_NEAREST, _FURTHEST_MATCH = 0.005, 0.12
_UNKNOWN = np.float32(100)
# A round adds slope × (even − r) to the log-odds of one radio, where r is the log of a packet's
# distance to the other identity over its distance to its own.
_EVEN_LOG_RATIO = 0.45
_LOG_ODDS_PER_LOG_RATIO = 1.6
# The limits on that step are unequal. A clearly distinct packet shows two radios, while a similar
# one may be chance.
_LEAST_STEP, _MOST_STEP = -4.0, 0.6


@lru_cache(maxsize=8)
def _cosines(subcarriers: int) -> Floats:
    basis = np.cos(np.outer(np.arange(subcarriers) + 0.5, range(_COSINES)) * np.pi / subcarriers)
    unit: Floats = (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)
    return unit


def _sample(rows: Rows) -> Rows:
    """The packets to use, grouped by identity. A flood is thinned evenly through the round."""
    groups: dict[int, list[int]] = {}
    for packet, row in enumerate(rows.tolist()):
        groups.setdefault(row, []).append(packet)
    most = min(_MAX_EACH_ROUND, max(_MAX_IN_ROUND // len(groups), 1))
    packets = []
    for _, group in sorted(groups.items()):
        count = min(len(group), most)
        packets += [group[k * len(group) // count] for k in range(count)]
    return np.array(packets)


class ShapeMatcher:
    def __init__(self) -> None:
        self._round = 0
        self._shapes: Floats = np.zeros((0, _KEPT_EACH, _COSINES), np.float32)
        self._rounds: NDArray[np.int64] = np.zeros((0, _KEPT_EACH), np.int64)
        self._stored: Rows = np.zeros(0, np.intp)
        self._alike: Floats = np.zeros((0, 0), np.float32)

    def realign(self, previous: Rows) -> None:
        self._shapes = realign(self._shapes, previous, 0)
        self._rounds = realign(self._rounds, previous, NEVER)
        self._stored = realign(self._stored, previous, 0)
        self._alike = realign(self._alike, previous, 0, axes=2)

    def update(self, rows: Rows, readings: Readings) -> Evidence:
        self._round += 1
        values = readings.values
        packets = _sample(rows)
        rows, shapes = rows[packets], values[packets] @ _cosines(values.shape[1])
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)

        heard, starts, counts = np.unique(rows, return_index=True, return_counts=True)
        places = (self._stored[rows] + np.arange(len(rows)) - starts.repeat(counts)) % _KEPT_EACH
        self._shapes[rows, places], self._rounds[rows, places] = shapes, self._round
        self._stored[heard] += counts

        log_ratios, comparable = self._log_ratios(rows, shapes)
        most_distinctive = np.maximum.reduceat(log_ratios, starts)
        steps = _LOG_ODDS_PER_LOG_RATIO * (_EVEN_LOG_RATIO - most_distinctive)
        steps = steps.clip(_LEAST_STEP, _MOST_STEP) * comparable[starts]
        self._alike[heard] = (self._alike[heard] + steps).clip(-MOST_EVIDENCE, MOST_EVIDENCE)
        return Evidence(self._alike)

    def _log_ratios(self, rows: Rows, shapes: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """By packet and identity: the distance to that identity over the distance to its own."""
        age = self._round - self._rounds
        current = age <= _MAX_AGE_ROUNDS
        cosines = (self._shapes.reshape(-1, _COSINES) @ shapes.T).reshape(*age.shape, -1)
        cosines[~current] = -_UNKNOWN

        def squared_distance(cosine: Floats) -> Floats:
            return np.maximum(2 - 2 * cosine, _NEAREST**2)

        to_others = squared_distance(cosines.max(axis=1).T)
        # The channel changes with time, so an older packet is further away whoever sent it. The
        # distance to its own identity therefore uses only packets older than the other's newest.
        skew = age.min(axis=1)
        old_enough = age[rows] > np.arange(_MAX_SKEW_ROUNDS + 1)[:, None, None]
        own = np.where(old_enough, cosines[rows, :, np.arange(len(rows))], -_UNKNOWN).max(axis=2)
        to_own = squared_distance(own[np.minimum(skew, _MAX_SKEW_ROUNDS)].T)
        log_ratios = 0.5 * np.log(to_others / np.minimum(to_own, _FURTHEST_MATCH**2))
        return log_ratios, (to_own < _UNKNOWN) & (skew <= _MAX_SKEW_ROUNDS)
