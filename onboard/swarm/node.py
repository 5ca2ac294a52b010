"""The vetting half of a round: hear the swarm, judge each neighbour, and tell the others."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from onboard.base.geo import ZERO, LocalFrame, Motion, moved
from onboard.base.schema import SYSTEM_IDS
from onboard.graph.fram import Fram, Row
from onboard.link.cadence import Every
from onboard.link.extension import Kind
from onboard.link.frames import FrameReader
from onboard.link.identity import challenge
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records import gossip
from onboard.link.records.alert import Alert, encode_alert
from onboard.link.records.evidence import MAX_DOUBTS, encode_evidence
from onboard.link.signing import Verifier
from onboard.link.track import Fit, Track
from onboard.peers.far_founders import far_founders
from onboard.peers.members import Members
from onboard.peers.memory import Keys, Memory
from onboard.peers.policy import policy_of
from onboard.peers.reports import LatestReport
from onboard.peers.table import PeerTable
from onboard.sensing.geometry.check import Located
from onboard.sensing.measurement import Measurement
from onboard.sensing.pipeline import Round, RoundVerdicts, VettingPipeline
from onboard.sensing.shared.logbook import BLOCK_S
from onboard.settings import VehicleSettings
from onboard.swarm.attribution import Attribution
from onboard.swarm.inbox import Inbox, Unread
from onboard.swarm.member_gossip import MemberGossip
from onboard.swarm.outbox import Outbox
from onboard.swarm.packet_names import ClockNames, named
from onboard.swarm.receiver import Priority, Received, Receiver
from onboard.swarm.row_relay import RowRelay
from onboard.swarm.surroundings import Surroundings
from onboard.swarm.suspects import Suspects
from onboard.swarm.target import Target
from onboard.swarm.votes import Votes

# This many of the nearest aircraft are read in every round, however large the fleet.
_NEAREST = 24
# A neighbour's clock is read only from datagrams that were not held up for longer than this.
_PROMPT_S = 0.2
# Two transmitters count as sharing an id until this long after the last clash.
_CONTEST_S = 2.0


class SwarmNode:
    """Each round calls `vet`, and then `gossip`."""

    def __init__(
        self,
        settings: VehicleSettings,
        keys: Keys,
        last_run_unix_s: float,
        memory: Memory,
        dropped: Counter[str],
        *,
        transmits: bool = True,
    ) -> None:
        self._settings, self._keys, self._dropped = settings, keys, dropped
        own_id, timing, round_s = settings.system_id, settings.link.timing, 1 / settings.rate_hz
        verifier = Verifier(keys.fleet, last_run_unix_s) if keys.fleet else None
        self.reader = FrameReader(verifier, dropped)
        table = PeerTable(policy_of(settings, keys), Members(keys.operator, memory.members))
        block_s = max(BLOCK_S, timing.report_s)
        self.table = table
        self.pipeline = VettingPipeline(
            own_id, table, settings.sensing, settings.trust, block_s, dropped
        )
        self.fram = Fram(own_id, timing.row_life_s, timing.relay_s)
        self.outbox = Outbox(settings, keys.fleet, keys.own)
        self.verdicts = RoundVerdicts({}, np.zeros(0, np.int8), [])
        self.alert = Alert()
        self.duplicates: IdSet = NOBODY
        """The ids that two transmitters are using."""
        self._receiver = Receiver(settings, self.reader, table, transmits=transmits)
        self._attribution, self._suspects = Attribution(), Suspects()
        self._target = Target(settings.target, LocalFrame(settings.origin))
        self._inbox = Inbox(settings, keys.operator, self._target, dropped)
        self._votes = Votes(table, timing, dropped)
        self._relay = RowRelay(
            settings, keys.own, table, dropped, shares_clock=self._receiver.shares_clock
        )
        self._member_gossip = MemberGossip(settings, table, dropped)
        self._clock_names = ClockNames(own_id, table, dropped)
        self._alerts = Every(timing.status_s, round_s)
        self._evidence = Every(2 * timing.status_s, round_s)
        self._memory, self._is_loaded = memory, False
        self._own_clash_s = -math.inf
        self._reports: list[LatestReport] = []
        self._liveness: list[bytes] = []
        self._reports_sent = self._last_doubted = 0

    def begin_sortie(self, time_s: float) -> None:
        table, own_id = self.table, self._settings.system_id
        far = far_founders(self.fram.graph(), table.founders, table.heard | {own_id})
        table.far_keys = {k: self._relay.sealed_by(k) for k in far}
        table.sortie.begin(time_s)

    def resume_sortie(self, time_s: float) -> None:
        """Carry on with the flight that the last run was in."""
        self._load(time_s)
        self.table.resume(time_s, self._memory)

    def _load(self, time_s: float) -> None:
        if not self._is_loaded:
            self._is_loaded = True
            self.table.load(time_s, self._memory)

    def vet(
        self,
        time_s: float,
        unix_s: float,
        own: Motion | None,
        datagrams: Sequence[bytes],
        measurements: Sequence[Measurement],
        *,
        expelled: IdSet = NOBODY,
        accuracy_m: float | None = None,
    ) -> Surroundings:
        self._load(time_s)
        table, pipeline = self.table, self.pipeline
        received, unread = self._hear(time_s, unix_s, own, datagrams)
        expelled = (expelled | table.members.expelled) - {self._settings.system_id}
        tracks, rivals = self._take_roll(time_s, expelled)
        measured, disputed = self._attribute(time_s, received, measurements)
        # An id that was expelled, or caught telling two stories, scores 0 whatever its signal.
        if condemned := expelled | received.admission.two_faced | unread.two_faced:
            names = set(map(str, condemned))
            measured = [each for each in measured if each.identity not in names]
            measured += [Measurement(time_s, name, score=0.0) for name in sorted(names)]
        now = Round(
            time_s,
            named(time_s, measured, table.peers),
            unread.records,
            disputed.union(rivals) - condemned,
            [t.seen_from(own.position_ned_m, time_s)[0] for t in tracks.values()] if own else None,
            [time_s - track.heard_s for track in tracks.values()],
            accuracy_m,
        )
        ballots = self._votes.verdicts if self._settings.trust.rule else self._votes.ballots
        self.verdicts = pipeline.examine(now, ballots)

        reports = self._reports = self._votes.reports(table.trusted)
        first_hand = [Row(r.sender, r.sequence, time_s - r.heard_s, r.trusted) for r in reports]
        self._relay.hear_seals(time_s, unread.records.get(Kind.SEALED_ROW, ()))
        relayed = self._relay.check(time_s, unix_s, unread.relayed)
        self.fram.update(time_s, table.heard, table.trusted, first_hand, relayed)
        return Surroundings(
            tracks,
            rivals,
            table.heard,
            table.trusted,
            table.newcomers,
            reports,
            bool(self.verdicts.scores),
            self._settings.system_id in self.duplicates,
            self._locate_target(time_s),
            self._target.body(time_s),
            unread.commands,
            unread.records,
            {
                peer.system_id: bundle.proof.stamp.unix_s - unix_s
                for bundle, peer, delay_s in received.admission.accepted
                if bundle.proof and delay_s < _PROMPT_S
            },
            table.peers,
            {
                k: Located(moved(own.position_ned_m, offset_m, 1), error_m)
                for k, (offset_m, error_m) in pipeline.positions.located.items()
                if own
            },
            pipeline.positions.own_position_false,
        )

    def _hear(
        self, time_s: float, unix_s: float, own: Motion | None, datagrams: Sequence[bytes]
    ) -> tuple[Received, Unread]:
        """Bring the peers' records and the target up to date."""
        table, own_id = self.table, self._settings.system_id
        self.reader.set_clock(unix_s)
        priority = Priority(table.trusted, self._nearest(own), self.pipeline.shared.panel.witnesses)
        received = self._receiver.receive(time_s, unix_s, datagrams, self.outbox.recent, priority)
        admission = received.admission
        if self._settings.target.system_id in table.replaced:
            self._target.forget()
        # Positions under our own id show a second drone with that id, unless it is surely ours.
        is_ours = table.policy.is_enrolled or (self._keys.own and table.sortie.in_flight)
        if not is_ours and any(bundle.packet is not None for bundle in received.as_us):
            self._dropped[Fit.CONFLICT.value] += 1
            self._own_clash_s = time_s
        self._inbox.drill_ghost = table.drill[0] if table.drill else None
        unread = self._inbox.sort(time_s, admission.accepted, admission.commands)
        self._clock_names.translate_arrivals(time_s, unread.records)
        self._member_gossip.hear(unread.records.get(Kind.MEMBERS, ()), unread.commands)

        asked = (challenge.nonce_for(own_id, body) for body in admission.challenges.values())
        nonces = list(filter(None, asked)) if self._keys.own else []
        self._liveness = [challenge.encode_response(nonces)] if nonces else []
        if admission.to_challenge:
            self._liveness.append(challenge.encode_challenge(admission.to_challenge))
        return received, unread

    def _nearest(self, own: Motion | None) -> set[int]:
        table, here = self.table, own.position_ned_m if own else ZERO
        near = [peer for k in table.heard if (peer := table.peers.get(k)) and peer.aircraft]
        if len(near) > _NEAREST:
            near.sort(
                key=lambda peer: math.dist(here, peer.track.position_ned_m) if peer.track else 0
            )
        return {*(peer.system_id for peer in near[:_NEAREST]), self._settings.target.system_id or 0}

    def _take_roll(
        self, time_s: float, expelled: IdSet
    ) -> tuple[dict[int, Track], dict[int, Track]]:
        """The tracks of those that are heard, by rising id, and those of second transmitters."""
        table, oldest_s = self.table, time_s - self.table.policy.silence_s
        peers = [(k, peer) for k, peer in sorted(table.peers.items()) if k < SYSTEM_IDS]
        tracks = {k: p.track for k, p in peers if p.track and p.track.heard_s >= oldest_s}
        if not tracks.keys() <= table.heard:
            self.outbox.introduce()
        table.take_roll(time_s, frozenset(tracks), expelled)
        self._votes.time_s, oldest_s = time_s, time_s - _CONTEST_S
        contested = {k: peer for k, peer in peers if peer.clash_s >= oldest_s}
        own = [self._settings.system_id] if self._own_clash_s >= oldest_s else []
        self.duplicates = frozenset([*contested, *own])
        return tracks, {
            k: p.rival for k, p in contested.items() if p.rival and p.rival.heard_s >= oldest_s
        }

    def _attribute(
        self, time_s: float, received: Received, measurements: Sequence[Measurement]
    ) -> tuple[list[Measurement], IdSet]:
        """The measurements of frames that their ids really sent, and the ids that are disputed."""
        attribution = self._attribution
        genuine, stray, disputed = attribution.attribute(
            time_s, received, measurements, self.table.trusted
        )
        self._suspects.update(time_s, genuine, stray)
        self.alert = Alert(attribution.forged, attribution.echoed, self._suspects.ids)
        return genuine, disputed | self._votes.echoed()

    def _locate_target(self, time_s: float) -> Motion | None:
        target_id, table = self._settings.target.system_id, self.table
        if target_id is None:
            return None
        peer = table.peers.get(target_id)
        if peer and peer.spoke_s == time_s:
            # Nothing vets a target, so it keeps its id only while it is heard, unless enrolled.
            peer.hold(time_s, time_s + table.policy.silence_s)
        proven = bool(peer and peer.enrolled_unix_s)
        voters = (table.peers[k] for k in (table.trusted & table.founders) - self.duplicates)
        sightings = [voter.sighting for voter in voters if voter.sighting]
        target = self._target.locate(time_s, sightings, proven=proven)
        if target and not proven:
            self.alert = self.alert._replace(unproven_target=frozenset({target_id}))
        return target

    def gossip(self, time_s: float, unix_s: float) -> tuple[list[bytes], list[bytes]]:
        """The records that are due: those about this drone's own view, and those passed on."""
        table, relayed = self.table, []
        records = [*self._liveness, *self.verdicts.records, *self._doubts(time_s)]
        if self.outbox.report.due(time_s):
            self._reports_sent += 1
            own_row = Row(self._settings.system_id, self._reports_sent % 65536, 0, table.declared)
            levels = self.verdicts.levels.tobytes()
            report = gossip.Report(own_row.sequence, table.heard, table.declared, levels)
            reports = self._reports
            records.insert(0, gossip.encode_report(report))
            records += self._relay.seal_own_row(time_s, unix_s, own_row, reports)
            earshots = {each.sender: each.heard for each in reports}
            most = self._settings.link.timing.relay_rows
            relayed = self._relay.encode(self.fram.rows_to_relay(time_s, most, earshots))
        if self.outbox.sighting.due(time_s) and (sighting := self._target.sighting(time_s)):
            records.append(gossip.encode_sighting(sighting))
        if any(self.alert) and self._alerts.due(time_s):
            records.append(encode_alert(self.alert))
        relayed += self._clock_names.copies_of(time_s, self.verdicts.records)
        return records, relayed + self._member_gossip.records(time_s)

    def _doubts(self, time_s: float) -> list[bytes]:
        """For the station: why identities are not cleared. If they are many, they take turns."""
        doubts = self.pipeline.shared.doubts
        heard = doubts.keys() & self.table.heard
        if not heard or not self._evidence.due(time_s):
            return []
        turn = sorted(heard, key=lambda k: (k - self._last_doubted - 1) % SYSTEM_IDS)[:MAX_DOUBTS]
        self._last_doubted = turn[-1]
        return [encode_evidence([doubts[k] for k in turn])]
