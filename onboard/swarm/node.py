"""The vetting half of a round: hear the swarm, judge each neighbour, and tell the others."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import count

from onboard.base.geo import ZERO, LocalFrame, Motion
from onboard.base.schema import SYSTEM_IDS
from onboard.graph.fram import Fram, Row
from onboard.link.cadence import Every
from onboard.link.extension import Kind
from onboard.link.frames import FrameReader
from onboard.link.identity.keyring import Keyring
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records import gossip
from onboard.link.records.alert import Alert, encode_alert
from onboard.link.records.condition import decode_condition
from onboard.link.signing import Verifier
from onboard.link.telemetry import MalformedError
from onboard.link.track import Fit
from onboard.peers.peer import Peer
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.swarm.attribution import Attribution
from onboard.swarm.beyond import FarFounders
from onboard.swarm.echoes import ReportedEchoes
from onboard.swarm.inbox import Inbox, Mail
from onboard.swarm.memory import Keys, Memory
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.outbox import Outbox
from onboard.swarm.receiver import Post, Priority, Receiver
from onboard.swarm.row_relay import RowRelay
from onboard.swarm.surroundings import Surroundings
from onboard.swarm.survey import Hearing, Survey, Surveyor
from onboard.swarm.suspects import Suspects
from onboard.swarm.target import Target

# This many of the nearest bound neighbours are read in every round, however large the fleet.
_NEAREST = 24
# A process that starts this soon after the last one is taken to be in the same flight.
_SAME_FLIGHT_S = 120.0
# A neighbour's clock is read only from datagrams that were not held up for longer than this.
_PROMPT_S = 0.2


class SwarmNode:
    """Each round calls `vet`, and then `gossip`."""

    def __init__(
        self,
        settings: VehicleSettings,
        keys: Keys,
        last_run_unix_s: float,
        memory: Memory,
        dropped: Counter[str],
    ) -> None:
        self._settings = settings
        own_id, timing = settings.system_id, settings.link.timing
        self._has_key = keys.own is not None
        self._is_enrolled = bool(
            keys.own and keys.own.public.enrolled_unix_s(own_id, keys.operator)
        )
        # With either key, the preflight checks make sure that the fleet's clocks agree.
        self._shares_clock = bool(keys.fleet or keys.operator)
        verifier = Verifier(keys.fleet, last_run_unix_s) if keys.fleet else None
        self.reader = FrameReader(verifier, dropped)
        self._operator = keys.operator.hex() if keys.operator else None
        # A new operator's key revokes whatever the old one enrolled.
        same_operator = memory.operator == self._operator
        bindings = {
            k: b for k, b in memory.bindings.items() if same_operator or not b.enrolled_unix_s
        }
        self.keyring = Keyring(keys.operator, timing.silence_s, _enrolled_only(settings), bindings)
        self.neighbours = Neighbours(timing.silence_s, dropped)
        self.fram = Fram(own_id, timing.row_life_s, timing.relay_s)
        self.outbox = Outbox(settings, keys.fleet, keys.own)
        self.survey = Survey(NOBODY, NOBODY, NOBODY, b"", False, NOBODY, NOBODY, ())
        self.alert = Alert()
        self._receiver = Receiver(settings, self.reader, self.keyring)
        self._attribution = Attribution()
        self._echoes = ReportedEchoes(timing.status_s, dropped)
        self._suspects = Suspects()
        self._target = Target(settings.target, LocalFrame(settings.origin))
        self._inbox = Inbox(settings, keys.operator, self.neighbours, self._target, dropped)
        self._surveyor = Surveyor(settings, self.neighbours, dropped)
        self._relay = RowRelay(settings, keys.own, self.keyring, dropped)
        self._far_founders = FarFounders(own_id)
        self._alerts = Every(timing.status_s, 1 / settings.rate_hz)
        self._unrestored: Memory | None = memory
        self._last_trusted: IdSet = NOBODY
        self._clock_offsets_s: dict[int, tuple[float, float]] = {}
        self._under_way = self._was_restored = False
        self._reports_sent = 0
        self._peers: dict[int, Peer] = {}
        self._serials = count()

    @property
    def _in_flight(self) -> bool:
        """This process has flocked since takeoff, or has resumed from one that had."""
        return self._under_way or self._was_restored

    def memory(self, unix_s: float) -> Memory:
        bindings = self.keyring.bindings()
        trusted = tuple(sorted(self._last_trusted & bindings.keys()))
        founders = tuple(sorted(self._surveyor.founders)) if self._in_flight else ()
        return Memory(unix_s, bindings, trusted, founders, self._operator)

    def vet(
        self,
        time_s: float,
        unix_s: float,
        own: Motion | None,
        datagrams: Sequence[bytes],
        measurements: Sequence[Measurement],
        *,
        under_way: bool,
        expelled: IdSet = NOBODY,
        accuracy_m: float | None = None,
    ) -> Surroundings:
        self._restore(unix_s)
        if under_way and not self._in_flight:
            self._far_founders.take_off(self.fram.graph(), self.survey.heard, self._relay.sealed_by)
        self._was_restored &= under_way or not self._under_way
        self._under_way = under_way
        shared_unix_s = unix_s if self._shares_clock else None
        self.reader.set_clock(unix_s)
        priority = Priority(self.survey.trusted, self._nearest(own), self._surveyor.witnesses)
        post = self._receiver.receive(
            time_s, shared_unix_s, datagrams, self.outbox.recent, priority
        )
        mail = self._read(time_s, unix_s, post)
        hearing = self._hearing(time_s, post, mail, measurements, expelled)._replace(
            accuracy_m=accuracy_m
        )
        self._judge(
            time_s, self._surveyor.survey(time_s, own, hearing, under_way=under_way), expelled
        )

        neighbours, survey = self.neighbours, self.survey
        reports = neighbours.reports.of(survey.trusted)
        first_hand = [Row(r.sender, r.sequence, time_s - r.heard_s, r.trusted) for r in reports]
        self._relay.hear_seals(time_s, mail.records.get(Kind.SEALED_ROW, ()))
        relayed = self._relay.check(time_s, shared_unix_s, mail.relayed, survey.heard)
        self.fram.update(time_s, survey.heard, survey.trusted, first_hand, relayed)

        oldest_s = time_s - _PROMPT_S - 2 * self._settings.link.timing.position_s
        return Surroundings(
            neighbours.tracks,
            neighbours.rivals,
            neighbours.heartbeats,
            survey.heard,
            survey.trusted,
            survey.newcomers,
            reports,
            survey.measured,
            self._settings.system_id in neighbours.clashes_s,
            self._locate_target(time_s),
            self._target.body(time_s),
            mail.commands,
            mail.records,
            {
                k: offset_s
                for k, (at_s, offset_s) in self._clock_offsets_s.items()
                if at_s > oldest_s
            },
            survey.awaited,
            self._update_peers(mail),
            located=survey.located,
            own_position_false=survey.own_position_false,
        )

    def _update_peers(self, mail: Mail) -> dict[int, Peer]:
        for identity in self.neighbours.tracks.keys() - self._peers.keys():
            self._peers[identity] = Peer(identity, next(self._serials))
        for sender, body in mail.records.get(Kind.CONDITION, ()):
            with suppress(MalformedError, KeyError):
                self._peers[sender].condition = decode_condition(body)
        for k, peer in self._peers.items():
            peer.track = self.neighbours.tracks.get(k, peer.track)
            peer.heartbeat = self.neighbours.heartbeats.get(k)
            peer.heard, peer.trusted = k in self.survey.heard, k in self.survey.trusted
            peer.founder, peer.awaited = k in self._surveyor.founders, k in self.survey.awaited
            peer.trusted_s += peer.trusted / self._settings.rate_hz
            peer.aircraft |= peer.founder or peer.trusted_s >= 2
        return self._peers

    def _restore(self, unix_s: float) -> None:
        memory, self._unrestored = self._unrestored, None
        if memory and memory.founders and 0 <= unix_s - memory.unix_s < _SAME_FLIGHT_S:
            self._last_trusted, self._was_restored = frozenset(memory.trusted), True
            self._surveyor.restore(self._last_trusted, frozenset(memory.founders))

    def _nearest(self, own: Motion | None) -> set[int]:
        tracks, here = self.neighbours.tracks, own.position_ned_m if own else ZERO
        bound = list(filter(self.keyring.is_bound, tracks))
        if len(bound) > _NEAREST:
            bound.sort(key=lambda identity: math.dist(here, tracks[identity].position_ned_m))
        return {*bound[:_NEAREST], self._settings.target.system_id or 0}

    def _read(self, time_s: float, unix_s: float, post: Post) -> Mail:
        """Bring the neighbour table and the target up to date."""
        while self.keyring.handed_over:
            identity = self.keyring.handed_over.pop()
            self.neighbours.forget(identity)
            self._peers.pop(identity, None)
            self._surveyor.reset(identity)
            self._last_trusted -= {identity}
            if identity == self._settings.target.system_id:
                self._target.forget()
        admission = post.admission
        for bundle, proven, delay_s in admission.parcels:
            if proven and bundle.proof and delay_s < _PROMPT_S:
                self._clock_offsets_s[bundle.sender] = time_s, bundle.proof.stamp.unix_s - unix_s
        # Positions under our own id show a second drone with that id, unless it is surely ours.
        is_ours = self._is_enrolled or (self._has_key and self._in_flight)
        if not is_ours and any(bundle.packet is not None for bundle in post.as_us):
            self.neighbours.refuse(time_s, self._settings.system_id, Fit.CONFLICT)
        return self._inbox.sort(time_s, admission.parcels, admission.commands, self.survey.trusted)

    def _hearing(
        self,
        time_s: float,
        post: Post,
        mail: Mail,
        measurements: Sequence[Measurement],
        expelled: IdSet,
    ) -> Hearing:
        attribution, neighbours = self._attribution, self.neighbours
        genuine, stray, disputed = attribution.attribute(
            time_s, post, measurements, self.survey.trusted
        )
        trusted = self.survey.trusted - self.survey.newcomers
        disputed |= self._echoes.update(time_s, mail.records.get(Kind.ALERT, ()), trusted)
        self._suspects.update(time_s, genuine, stray)
        self.alert = Alert(attribution.forged, attribution.echoed, self._suspects.ids)
        # An id that was expelled, or caught telling two stories, scores 0 whatever its signal.
        condemned = expelled | post.admission.two_faced | mail.two_faced
        if condemned:
            names = set(map(str, condemned))
            genuine = [each for each in genuine if each.identity not in names]
            genuine += [Measurement(time_s, name, score=0.0) for name in sorted(names)]
        for identity in expelled:
            neighbours.reports.forget(identity)
        # Trust belongs to the key, so a bound id keeps its record through a silence.
        gone = [k for k in neighbours.expire(time_s) if not self.keyring.is_bound(k)]
        disputed = disputed.union(neighbours.rivals) - condemned
        far_founders = self._far_founders.among(frozenset(neighbours.tracks), self.keyring.key_of)
        return Hearing(genuine, disputed, mail.records, gone, far_founders)

    def _judge(self, time_s: float, survey: Survey, expelled: IdSet) -> None:
        if not survey.heard <= self.survey.heard:
            self.outbox.introduce()
        trusted = survey.trusted - expelled
        self.survey = survey._replace(trusted=trusted, newcomers=survey.newcomers - expelled)
        self._last_trusted = (self._last_trusted - survey.heard) | trusted
        self.keyring.settle(time_s, trusted)

    def _locate_target(self, time_s: float) -> Motion | None:
        target_id = self._settings.target.system_id
        if target_id is None:
            return None
        # Nothing vets a target, so only an enrolment can bind its id.
        self.keyring.settle(time_s, [target_id], bind=False)
        proven = self.keyring.is_enrolled(target_id)
        sightings = self.neighbours.sightings(self.survey.trusted - self.survey.newcomers)
        target = self._target.locate(time_s, sightings, proven=proven)
        if target and not proven:
            self.alert = self.alert._replace(unproven_target=frozenset({target_id}))
        return target

    def gossip(self, time_s: float, unix_s: float) -> tuple[list[bytes], list[bytes]]:
        """The records that are due: those about this drone's own view, and relayed rows."""
        survey, records, relayed = self.survey, list(self.survey.records), []
        if self.outbox.report.due(time_s):
            self._reports_sent += 1
            own_row = Row(self._settings.system_id, self._reports_sent % 65536, 0, survey.trusted)
            report = gossip.Report(own_row.sequence, survey.heard, survey.trusted, survey.levels)
            reports = self.neighbours.reports.of(survey.trusted)
            records.insert(0, gossip.encode_report(report))
            records += self._relay.seal_own_row(time_s, unix_s, own_row, survey.heard, reports)
            earshots = {each.sender: each.heard for each in reports}
            most = self._settings.link.timing.relay_rows
            relayed = self._relay.encode(self.fram.rows_to_relay(time_s, most, earshots))
        if self.outbox.sighting.due(time_s) and (sighting := self._target.sighting(time_s)):
            records.append(gossip.encode_sighting(sighting))
        if any(self.alert) and self._alerts.due(time_s):
            records.append(encode_alert(self.alert))
        return records, relayed


def _enrolled_only(settings: VehicleSettings) -> set[int]:
    link, target = settings.link, {settings.target.system_id or 0}
    drones = set(range(1, SYSTEM_IDS)) - target if link.closed else set()
    return drones | target if link.proven_target else drones
