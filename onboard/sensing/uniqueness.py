"""Does this identity's signal differ from every other identity's?"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.schema import SYSTEM_IDS
from onboard.sensing import levels
from onboard.sensing.batch import Batch, Readings, Scores
from onboard.sensing.pairs import Evidence, Floats, Rows, uniqueness
from onboard.sensing.shapes import ShapeMatcher

_FORGET_S = 2.5
_WORKSPACE_BYTES = 4 << 20


class _Matcher(Protocol):
    def realign(self, previous: Rows) -> None:
        """The identities have changed. Row `k` was row `previous[k]`, or is new for -1."""

    def update(self, rows: Rows, values: Floats) -> Evidence:
        """Take in a round's packets."""


class _Comparison:
    """One kind of measurement, compared among the identities for which it is current."""

    def __init__(self, matcher: _Matcher) -> None:
        self._matcher = matcher
        self._first_s = np.zeros(SYSTEM_IDS)
        self._last_s = np.full(SYSTEM_IDS, -np.inf)
        self._row = np.full(SYSTEM_IDS, -1)
        self._ids: Rows = np.zeros(0, np.intp)

    def covers(self, time_s: float) -> NDArray[np.bool_]:
        return self._last_s > time_s - _FORGET_S

    def score(self, time_s: float, readings: Readings) -> Scores:
        was_current = self.covers(time_s)
        self._last_s[readings.ids] = time_s
        ids = self.covers(time_s).nonzero()[0]
        if len(ids) != len(self._ids) or not (was_current[ids].all()):
            previous = np.where(was_current[ids], self._row[ids], -1)
            self._matcher.realign(previous)
            self._first_s[~was_current] = time_s
            self._row[ids], self._ids = np.arange(len(ids)), ids
        rows = self._row[readings.ids]
        evidence = self._matcher.update(rows, readings.values)
        scores = np.full(SYSTEM_IDS, np.nan)
        scores[readings.ids] = uniqueness(evidence, time_s - self._first_s[ids])[rows]
        return scores


class Uniqueness:
    def __init__(self) -> None:
        # glibc hands freed memory back until it has once seen a block this large freed. At 250
        # identities, faulting the same pages in again would take half of every round.
        np.empty(_WORKSPACE_BYTES, np.uint8)
        self._shape = _Comparison(ShapeMatcher())
        self._range = _Comparison(levels.LevelMatcher(levels.RANGE))
        self._bearing = _Comparison(levels.LevelMatcher(levels.BEARING))
        self._rssi = _Comparison(levels.LevelMatcher(levels.RSSI))

    def score(self, time_s: float, batch: Batch) -> Scores:
        """A sender chooses its power, so RSSI speaks only for those with nothing better."""
        scores = np.full(SYSTEM_IDS, np.nan)
        if batch.csi:
            scores = self._shape.score(time_s, batch.csi)
        covered = self._shape.covers(time_s)
        # Two drones can well be at one range or on one bearing: either may tell them apart.
        for comparison, readings in (
            (self._range, batch.range_m),
            (self._bearing, batch.bearing_deg),
        ):
            if readings:
                scores = np.fmax(scores, comparison.score(time_s, readings))
            covered |= comparison.covers(time_s)
        if batch.rssi_dbm and not covered[batch.rssi_dbm.ids].all():
            scores = np.where(covered, scores, self._rssi.score(time_s, batch.rssi_dbm))
        return scores
