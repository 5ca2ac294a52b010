"""From measurements to scores, from scores and votes to verdicts, and those into the table.

The flight code and `crowdvet score` both run this.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.link.extension import Kind
from onboard.link.idset import NOBODY, IdSet
from onboard.peers.founding import Ids, Mask
from onboard.peers.table import PeerTable
from onboard.sensing.geometry.check import Claims, PositionCheck
from onboard.sensing.measurement import Measurement
from onboard.sensing.scorers.uniqueness import CrowdScores
from onboard.sensing.scoring import Heard, Offsets, ScorerBank
from onboard.sensing.shared.panel import Roll
from onboard.sensing.shared.scorer import SharedScorer
from onboard.settings.sensing import SensingSettings
from onboard.settings.trust import TrustSettings
from onboard.trust.newcomers import with_one_vote_for, without_accusations_of
from onboard.trust.verdicts import Ballots
from onboard.trust.vetting import make_vetter

_FIRST_FOUNDERS = 4


class Round(NamedTuple):
    """One round's evidence on the ids that the table hears. Lists follow their rising order."""

    time_s: float
    measurements: Sequence[Measurement]
    records: Mapping[int, Sequence[tuple[int, bytes]]] = {}
    """By kind, the sender and the body of each record that arrived."""
    disputed: IdSet = NOBODY
    """Identities that another radio is echoing, so that some measurements are of that radio."""
    offsets_ned_m: Offsets | None = None
    claim_ages_s: Sequence[float] | None = None
    accuracy_m: float | None = None
    """Of this drone's own GNSS."""


class RoundVerdicts(NamedTuple):
    scores: dict[int, float]
    levels: NDArray[np.int8]
    """The interim vector: this drone's own evidence."""
    records: list[bytes]
    """For the neighbours."""


class VettingPipeline:
    def __init__(
        self,
        own_id: int,
        table: PeerTable,
        sensing: SensingSettings,
        trust: TrustSettings,
        block_s: float,
        dropped: Counter[str],
    ) -> None:
        """Measurements are shared once in every `block_s`."""
        self.table = table
        self.scoring = ScorerBank(sensing)
        self.shared = SharedScorer(own_id, block_s, dropped)
        self.positions = PositionCheck(own_id, sensing, block_s, dropped)
        self._vetter = make_vetter(trust, dropped)
        self._has_packets = False
        self._undoubted: list[int] = []

    def restore(self, trusted: IdSet) -> None:
        """These need no new vetting, as after a restart in flight."""
        self._forget()
        for identity in trusted:
            self._vetter.restore(identity)
        self.shared.restore(trusted)

    def examine(self, now: Round, ballots: Ballots) -> RoundVerdicts:
        """Call this after the table's `take_roll`."""
        table, ids = self.table, sorted(self.table.heard)
        self._forget()
        heard = self.scoring.identify(now.measurements, ids)
        crowd, records = self._consult_crowd(now, heard)
        # Seen from a false position, every neighbour's claim would be wrong.
        offsets = None if self.positions.own_position_false else now.offsets_ned_m
        scores = self.scoring.score(now.time_s, heard, offsets, crowd, self.positions.scores)
        records += self._check_positions(now, ids)
        for identity in (now.disputed & table.trusted).intersection(scores):
            # The measurement may be of the echo. Only the whole fleet's can show that it is not.
            if identity not in self.shared.accused:
                scores[identity] = max(scores[identity], 0.5)

        if table.joined_late:
            ballots = without_accusations_of(self._undoubted, ballots)
        ballots = with_one_vote_for(table.newcomers, table.founders, ballots)
        verdicts = self._vetter.vet(now.time_s, np.array(ids, np.intp), scores, ballots)
        vetted = frozenset(compress(ids, verdicts.trusted.tolist()))
        levels = dict(zip(ids, verdicts.levels.tolist(), strict=True))
        table.judge(now.time_s, vetted, levels, scores.keys(), self._told_apart)
        self._undoubted = [k for k in vetted if levels[k] >= 0]
        return RoundVerdicts(scores, verdicts.levels, records)

    def _forget(self) -> None:
        table = self.table
        for identity in table.lapsed:
            self._vetter.forget(identity)
            self.shared.lapse(identity)
        for identity in table.replaced:
            for samples in self._vetter, self.scoring, self.shared, self.positions:
                samples.reset(identity)
        restored, table.lapsed, table.replaced, table.restored = table.restored, [], [], []
        if restored:
            self.restore(frozenset(restored))

    def _told_apart(self, ids: Ids) -> Mask | None:
        return self.shared.told_apart(ids.tolist()) if self._has_packets else None

    def _check_positions(self, now: Round, ids: list[int]) -> list[bytes]:
        claims = None
        if now.offsets_ned_m is not None:
            ages_s = now.claim_ages_s or [0.0] * len(ids)
            claims = Claims(ids, now.offsets_ned_m, ages_s, now.accuracy_m)
        # However many newcomers there are, they are one witness.
        witnesses = self.table.trusted - frozenset(sorted(self.table.newcomers)[1:])
        return self.positions.step(now.time_s, witnesses, claims, self.scoring.ranges, now.records)

    def _consult_crowd(self, now: Round, heard: Heard) -> tuple[CrowdScores | None, list[bytes]]:
        packets = [
            (identity, m.packet % 2**32, m.rssi_dbm)
            for identity, m in heard
            if m.packet is not None and m.rssi_dbm is not None
        ]
        self._has_packets |= bool(packets)
        if not self._has_packets:
            return None, []
        table, signals = self.table, now.records.get(Kind.SIGNALS, ())
        disputed = now.disputed & table.trusted
        vetted = table.trusted | (table.founders - table.heard)
        # It takes witnesses to tell founders apart, so at first each candidate is one.
        is_founded = len(table.founders & table.trusted) >= _FIRST_FOUNDERS
        newcomers = table.newcomers if is_founded else table.newcomers - table.early
        roll = Roll(
            table.heard,
            table.trusted,
            newcomers,
            disputed,
            vetted,
            table.early,
            table.sortie.in_flight,
        )
        records = self.shared.step(now.time_s, roll, packets, signals)
        return self.shared.crowd_scores, records
