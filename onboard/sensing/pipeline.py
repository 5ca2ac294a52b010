"""One receiver's whole judgement: measurements and neighbours' records in, verdicts out.

The flight code and `crowdvet score` both run this.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.link.idset import NOBODY, IdSet
from onboard.sensing.geometry.check import Claims, PositionCheck
from onboard.sensing.measurement import Measurement
from onboard.sensing.scorers.uniqueness import CrowdScores
from onboard.sensing.scoring import Heard, Offsets, ScorerBank
from onboard.sensing.shared.panel import Roll
from onboard.sensing.shared.scorer import SharedScorer
from onboard.settings.sensing import SensingSettings
from onboard.settings.trust import TrustSettings
from onboard.trust.founders import Founders, LatecomersBallots, with_one_vote_for
from onboard.trust.vetting import Ballots, make_vetter


class Round(NamedTuple):
    time_s: float
    ids: list[int]
    """The identities that are being heard, in rising order."""
    measurements: Sequence[Measurement]
    offsets_ned_m: Offsets | None = None
    signals: Sequence[tuple[int, bytes]] = ()
    """The sender and the body of each SIGNALS record that arrived."""
    disputed: IdSet = NOBODY
    """Identities that another radio is echoing, so that some measurements are of that radio."""
    under_way: bool = False
    others_flying: bool = False
    """Most of the identities that are heard say that they are flocking."""
    far_founders: IdSet = NOBODY
    """Those of `ids` that took off with the fleet, out of this drone's earshot."""
    claim_ages_s: Sequence[float] | None = None
    accuracy_m: float | None = None
    """Of this drone's own GNSS."""
    records: Mapping[int, Sequence[tuple[int, bytes]]] = {}
    """By kind, the sender and the body of each record that arrived."""


class RoundVerdicts(NamedTuple):
    scores: dict[int, float]
    trusted: IdSet
    newcomers: IdSet
    levels: NDArray[np.int8]
    signals: list[bytes]
    """Records for the neighbours."""
    awaited: IdSet
    """On the air since before takeoff, and so far neither vetted nor doubted."""


class VettingPipeline:
    def __init__(
        self,
        own_id: int,
        sensing: SensingSettings,
        trust: TrustSettings,
        block_s: float,
        dropped: Counter[str],
    ) -> None:
        """Measurements are shared once in every `block_s`."""
        self.scoring = ScorerBank(sensing)
        self.shared = SharedScorer(own_id, block_s, dropped)
        self.positions = PositionCheck(own_id, sensing, block_s, dropped)
        self.founders = Founders()
        self._latecomers = LatecomersBallots(own_id)
        self._vetter = make_vetter(trust)
        # The other defences are baselines, and stay as they were published.
        self._bounds_newcomers = trust.defence == "crowd"
        self._trusted = self._newcomers = NOBODY
        self._has_packets = False

    def forget(self, identity: int) -> None:
        """It must be vetted again if it returns. A bad record stands."""
        self._vetter.forget(identity)
        self.shared.lapse(identity)
        self._trusted, self._newcomers = self._trusted - {identity}, self._newcomers - {identity}

    def reset(self, identity: int) -> None:
        """It now belongs to somebody else, so nothing that was learned about it holds."""
        self.forget(identity)
        for memory in self._vetter, self.scoring, self.shared, self.positions:
            memory.reset(identity)
        self.founders.remove(identity)

    def restore(self, trusted: IdSet, founders: IdSet) -> None:
        self.founders.restore(founders)
        self._trusted = trusted & founders if self._bounds_newcomers and founders else trusted
        for identity in self._trusted:
            self._vetter.restore(identity)
        self.shared.restore(self._trusted)

    def examine(self, now: Round, ballots: Ballots) -> RoundVerdicts:
        heard_ids = frozenset(now.ids)
        # Only founders in flight keep their trust through silence, or one radio could collect
        # trusted ids one at a time.
        must_stay = self._newcomers if self.founders.in_flight else self._trusted
        for identity in must_stay - heard_ids if self._bounds_newcomers else ():
            self.forget(identity)
        heard = self.scoring.identify(now.measurements, now.ids)
        crowd, signals = self._consult_crowd(now, heard_ids, heard)
        # Seen from a false position, every neighbour's claim would be wrong.
        offsets = None if self.positions.own_position_false else now.offsets_ned_m
        scores = self.scoring.score(now.time_s, heard, offsets, crowd, self.positions.scores)
        signals += self._check_positions(now)
        for identity in (now.disputed & self._trusted).intersection(scores):
            # The measurement may be of the echo. Only the whole fleet's can show that it is not.
            if identity not in self.shared.accused:
                scores[identity] = max(scores[identity], 0.5)

        came_late = self._bounds_newcomers and self.founders.came_late
        if came_late:
            ballots = self._latecomers.heeding(ballots)
        ballots = with_one_vote_for(self._newcomers, self.founders.ids, ballots)
        verdicts = self._vetter.vet(now.time_s, np.array(now.ids, np.intp), scores, ballots)
        if came_late:
            self._latecomers.note(now.ids, verdicts)
        trusted = self._trusted = frozenset(compress(now.ids, verdicts.trusted.tolist()))
        self.founders.add(trusted & now.far_founders)
        self.founders.update(
            now.time_s, heard_ids, trusted, under_way=now.under_way, others_flying=now.others_flying
        )
        if self._bounds_newcomers:
            self._newcomers = trusted - self.founders.ids
        newcomers = self._newcomers | (self._latecomers.accusers & trusted if came_late else NOBODY)
        undoubted = compress(now.ids, (verdicts.levels >= 0).tolist())
        unvetted = self.founders.early - self.founders.ids - trusted
        awaited = unvetted.intersection(undoubted) if self._bounds_newcomers else NOBODY
        return RoundVerdicts(scores, trusted, newcomers, verdicts.levels, signals, awaited)

    def _check_positions(self, now: Round) -> list[bytes]:
        claims = None
        if now.offsets_ned_m is not None:
            ages_s = now.claim_ages_s or [0.0] * len(now.ids)
            claims = Claims(now.ids, now.offsets_ned_m, ages_s, now.accuracy_m)
        # However many joined in flight, they are one witness.
        witnesses = self._trusted - frozenset(sorted(self._newcomers)[1:])
        return self.positions.step(now.time_s, witnesses, claims, self.scoring.ranges, now.records)

    def _consult_crowd(
        self, now: Round, heard_ids: IdSet, heard: Heard
    ) -> tuple[CrowdScores | None, list[bytes]]:
        packets = [
            (identity, m.packet % 2**32, m.rssi_dbm)
            for identity, m in heard
            if m.packet is not None and m.rssi_dbm is not None
        ]
        self._has_packets |= bool(packets)
        if not self._has_packets:
            return None, []
        disputed = now.disputed & self._trusted
        roll = Roll(heard_ids, self._trusted, self._newcomers, disputed, now.far_founders)
        signals = self.shared.step(now.time_s, roll, packets, now.signals)
        return CrowdScores(self.shared.scores, self.shared.panel.lone_say), signals
