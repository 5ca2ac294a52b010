"""Turns a round's measurements into at most one observation X per identity."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.measurement import Measurement
from onboard.sensing.scorers.batch import Batcher, Readings, Scores, is_sound, no_scores
from onboard.sensing.scorers.consistency import Consistency
from onboard.sensing.scorers.plugin import load_scorer
from onboard.sensing.scorers.uniqueness import CrowdScores, Uniqueness
from onboard.settings.sensing import SensingSettings

MAX_PER_ROUND = 2048
"""Eight packets from each of the most identities that MAVLink allows."""

# Low enough that "can't tell" raises no flag. A flag outlasts a few lost packets.
_FLAG_BELOW = 0.35
_FLAG_S = 1.0

Offsets = Sequence[Sequence[float]] | NDArray[np.float64]
Heard = list[tuple[int, Measurement]]


class _Flags:
    def __init__(self) -> None:
        self._until_s = np.full(SYSTEM_IDS, -np.inf)

    def update(self, time_s: float, scores: Scores) -> None:
        self._until_s[scores >= 0.5] = -np.inf
        self._until_s[scores < _FLAG_BELOW] = time_s + _FLAG_S

    def raised(self, time_s: float) -> frozenset[int]:
        return frozenset((self._until_s > time_s).nonzero()[0].tolist())


class ScorerBank:
    """X is the lowest that any scorer gives: the built-in ones, the user's, or the sensor's own."""

    def __init__(self, settings: SensingSettings) -> None:
        self.dropped = 0
        """Measurements, and answers from a user's scorer, that could not be used."""
        self.ranges: Readings | None = None
        """Those of the last round."""
        self._settings = settings
        self._scorers = [load_scorer(name) for name in settings.scorers]
        self._batcher = Batcher()
        self._uniqueness = Uniqueness()
        self._consistency = Consistency(settings)
        self._shared, self._misplaced = _Flags(), _Flags()
        self._time_s = 0.0
        self._ids: list[int] = []
        self._id_array = np.zeros(0, np.intp)
        self._id_of: dict[str, int] = {}
        self._claims_ned_m = np.zeros((SYSTEM_IDS, 3))

    @property
    def shared_radio(self) -> frozenset[int]:
        """Identities whose signal now matches another identity's."""
        return self._shared.raised(self._time_s)

    @property
    def misplaced(self) -> frozenset[int]:
        """Identities whose signal now contradicts the position that they claim."""
        return self._misplaced.raised(self._time_s)

    def reset(self, identity: int) -> None:
        self._uniqueness.reset(identity)
        self._consistency.reset(identity)

    def score(
        self,
        time_s: float,
        heard: Heard,
        offsets_ned_m: Offsets | None,
        crowd: CrowdScores | None = None,
        placed: Scores | None = None,
    ) -> dict[int, float]:
        """`heard` and the order of `offsets_ned_m` are as in the last call of `identify`.

        `crowd` and `placed` are X from the signal strengths and the ranges that the fleet shares.
        """
        self._time_s, self.ranges = time_s, None
        placed = no_scores() if placed is None else placed
        scores = _given_scores(heard)
        physical = [pair for pair in heard if _is_physical(pair[1])]
        if physical:
            _lower(scores, self._built_in_scores(physical, offsets_ned_m, crowd, placed))
        # The witnesses' ranges count whether or not this drone has measured one in this round.
        if len(false_ids := np.flatnonzero(placed == 0)):
            self._misplaced.update(time_s, np.where(placed == 0, 0, np.nan))
            scores |= {k: 0.0 for k in false_ids.tolist() if k in self._ids}
        if self._scorers and heard:
            self._ask_scorers(scores, heard, offsets_ned_m)
        return scores

    def identify(self, measurements: Sequence[Measurement], ids: list[int]) -> Heard:
        """The sound measurements of `ids`. Other transmitters are none of the flock's business."""
        if ids != self._ids:
            self._ids, self._id_of = ids, {str(identity): identity for identity in ids}
            self._id_array = np.array(ids, np.intp)
            addresses = self._settings.addresses.items()
            self._id_of |= {mac: each for mac, each in addresses if str(each) in self._id_of}
        sound = list(filter(is_sound, measurements[-MAX_PER_ROUND:]))
        self.dropped += len(measurements) - len(sound)
        id_of = self._id_of
        return [(id_of[m.identity], m) for m in sound if m.identity in id_of]

    def _built_in_scores(
        self, heard: Heard, offsets_ned_m: Offsets | None, crowd: CrowdScores | None, placed: Scores
    ) -> dict[int, float]:
        batch, unfit = self._batcher.batch(self._time_s, heard)
        self.dropped, self.ranges = self.dropped + unfit, batch.range_m
        scores = self._uniqueness.score(self._time_s, batch, crowd)
        self._shared.update(self._time_s, scores)
        if offsets_ned_m is not None:
            flat = np.fromiter(chain.from_iterable(offsets_ned_m), np.float64)
            self._claims_ned_m[self._id_array] = flat.reshape(-1, 3)
            fits = self._consistency.score(self._time_s, batch, self._claims_ned_m, placed)
            self._misplaced.update(self._time_s, fits)
            scores = np.fmin(scores, fits)
        scored = (scores >= 0).nonzero()[0]
        return dict(zip(scored.tolist(), scores[scored].tolist(), strict=True))

    def _ask_scorers(
        self, scores: dict[int, float], heard: Heard, offsets_ned_m: Offsets | None
    ) -> None:
        by_id: dict[int, list[Measurement]] = {}
        for identity, measurement in heard:
            by_id.setdefault(identity, []).append(measurement)
        offsets = {}
        if offsets_ned_m is not None:
            offsets = dict(zip(self._ids, np.asarray(offsets_ned_m).tolist(), strict=True))
        for scorer in self._scorers:
            try:
                answers = scorer.score(self._time_s, by_id, offsets)
                usable = {i: float(answers[i]) for i in by_id if 0 <= answers.get(i, -1) <= 1}
            except Exception:
                # A fault in an add-on must not stop the loop that flies the drone.
                self.dropped += 1
                continue
            self.dropped += len(answers) - len(usable)
            _lower(scores, usable)


def _is_physical(m: Measurement) -> bool:
    return not (m.rssi_dbm is None and m.range_m is None and m.bearing_deg is None and not m.csi)


def _given_scores(heard: Heard) -> dict[int, float]:
    """The sensor's own scores. Several for one identity count as one, their mean."""
    given = [(identity, m.score) for identity, m in heard if m.score is not None]
    scores = dict(given)
    if len(scores) < len(given):
        grouped: dict[int, list[float]] = {}
        for identity, score in given:
            grouped.setdefault(identity, []).append(score)
        scores = {identity: sum(group) / len(group) for identity, group in grouped.items()}
    return scores


def _lower(scores: dict[int, float], more: dict[int, float]) -> None:
    scores.update(more | {i: min(score, more[i]) for i, score in scores.items() if i in more})
