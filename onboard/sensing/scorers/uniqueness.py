"""Does this identity's signal differ from every other identity's?"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.limits import LONGEST_GAP_S
from onboard.sensing.scorers.batch import Batch, Readings, Scores, no_scores
from onboard.sensing.scorers.curves import BEARING, RANGE, CurveMatcher
from onboard.sensing.scorers.levels import LevelMatcher
from onboard.sensing.scorers.pairs import Evidence, Rows, uniqueness
from onboard.sensing.scorers.shapes import ShapeMatcher


class CrowdScores(NamedTuple):
    """X from the RSSI that the fleet has shared."""

    scores: Scores
    lacks_witnesses: NDArray[np.bool_]
    """By system id: too few share its RSSI, so this receiver's own must speak as well."""


class _Matcher(Protocol):
    def realign(self, previous: Rows) -> None:
        """The identities have changed. Row `k` was row `previous[k]`, or is new for -1."""

    def update(self, rows: Rows, readings: Readings) -> Evidence:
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
        return self._last_s > time_s - LONGEST_GAP_S

    def reset(self, identity: int) -> None:
        self._last_s[identity] = -np.inf

    def score(self, time_s: float, readings: Readings) -> Scores:
        was_current = self.covers(time_s)
        self._last_s[readings.ids] = time_s
        ids = self.covers(time_s).nonzero()[0]
        if len(ids) != len(self._ids) or not was_current[ids].all():
            previous = np.where(was_current[ids], self._row[ids], -1)
            self._matcher.realign(previous)
            self._first_s[~was_current] = time_s
            self._row[ids], self._ids = np.arange(len(ids)), ids
        rows = self._row[readings.ids]
        evidence = self._matcher.update(rows, readings)
        scores = no_scores()
        scores[readings.ids] = uniqueness(evidence, time_s - self._first_s[ids])[rows]
        return scores


class Uniqueness:
    def __init__(self) -> None:
        self._shape = _Comparison(ShapeMatcher())
        self._range = _Comparison(CurveMatcher(RANGE))
        self._bearing = _Comparison(CurveMatcher(BEARING))
        self._rssi = _Comparison(LevelMatcher())

    def reset(self, identity: int) -> None:
        for comparison in self._shape, self._range, self._bearing, self._rssi:
            comparison.reset(identity)

    def score(self, time_s: float, batch: Batch, crowd: CrowdScores | None = None) -> Scores:
        scores = self._shape.score(time_s, batch.csi) if batch.csi else no_scores()
        # Two drones can well be at one range or on one bearing: either may tell them apart.
        if batch.range_m:
            scores = np.fmax(scores, self._range.score(time_s, batch.range_m))
        if batch.bearing_deg:
            scores = np.fmax(scores, self._bearing.score(time_s, batch.bearing_deg))
        if not batch.rssi_dbm:
            return scores
        ids = batch.rssi_dbm.ids
        # A sender chooses its power, so one receiver's RSSI speaks only where nothing better does.
        is_covered = ~crowd.lacks_witnesses if crowd else np.zeros(SYSTEM_IDS, np.bool_)
        for better in self._shape, self._range, self._bearing:
            is_covered |= better.covers(time_s)
        if not is_covered[ids].all():
            scores = np.where(is_covered, scores, self._rssi.score(time_s, batch.rssi_dbm))
        if crowd:
            scores[ids] = np.fmin(scores[ids], crowd.scores[ids])
        return scores
