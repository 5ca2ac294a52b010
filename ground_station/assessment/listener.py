"""Sorts the frames of the swarm link by sender, once their proofs have been checked."""

from collections import Counter
from collections.abc import Container, Iterable

from ground_station.assessment.identity import Identity
from ground_station.assessment.survey import KINDS, SurveyLog
from onboard.link import frames, telemetry
from onboard.link.extension import Kind
from onboard.link.identity.bundles import Bundle, Bundler, follows
from onboard.link.idset import IdSet
from onboard.link.records.commands import Ack, decode_ack
from onboard.link.records.gossip import decode_report
from onboard.link.records.status import decode_status
from onboard.link.telemetry import MalformedError
from onboard.peers.gate import Accepted, Admission, Gate
from onboard.peers.members import Members
from onboard.peers.policy import Policy
from onboard.peers.table import PeerTable

# The station is not told the link's profile, and may itself fall behind.
_SILENCE_S = 3.5
_MOST_DELAY_S = 5.0
_ALARM_S = 3.0
# Within the gate's budget, so that a backlog is not taken for a flood.
_BATCH = 256
# On a serial radio, a frame whose proof was lost looks forged. This many in a row are not chance.
_LOOSE_BUNDLES = 12


class Listener:
    """One entry per system id, so memory is bounded by the id space."""

    def __init__(self, extension_type: int, operator_public: bytes | None = None) -> None:
        self.identities: dict[int, Identity] = {}
        """Senders of a position, report or status. A heartbeat alone may be another station."""
        self.beacons: set[int] = set()
        """Senders of FOLLOW_TARGET."""
        self.dropped: Counter[str] = Counter()
        self.survey = SurveyLog()
        self.table = PeerTable(Policy(_SILENCE_S), Members(operator_public))
        self._bundler = Bundler(extension_type, lambda fault: self.dropped.update([fault]))
        self._gate = Gate(self.table, self.dropped, _MOST_DELAY_S, can_ask=False)
        self._forged_s: dict[int, float] = {}
        self._last_proven: dict[int, Bundle] = {}
        self._loose: Counter[int] = Counter()

    def forged(self, time_s: float) -> IdSet:
        """Ids under which the station itself has just heard forgeries or echoes."""
        return frozenset(k for k, at_s in self._forged_s.items() if time_s - at_s < _ALARM_S)

    def hear(
        self,
        time_s: float,
        received: Iterable[frames.Frame],
        launched: Container[int] = (),
        unix_s: float | None = None,
    ) -> list[tuple[int, Ack]]:
        """Returns the acknowledgements among the frames, each with its sender."""
        bundles = [
            *self._bundler.feed(received),
            *self._bundler.flush(None, self.table.keyless(time_s)),
        ]
        # Commands need the station's clock to agree with the fleet's, so then proofs may too.
        shares_clock = bool(unix_s and self.table.members.operator_public)
        acks: list[tuple[int, Ack]] = []
        for start in range(0, len(bundles), _BATCH):
            batch = bundles[start : start + _BATCH]
            admission = self._gate.admit(
                time_s, unix_s or 0.0, batch, launched, shares_clock=shares_clock
            )
            for identity in self.table.replaced:
                self.identities.pop(identity, None)
            self.table.replaced, self.table.lapsed = [], []
            self._note_forgeries(time_s, admission)
            for accepted in admission.accepted:
                acks += self._read(time_s, accepted, launched)
        return acks

    def _note_forgeries(self, time_s: float, admission: Admission) -> None:
        caught = {each.sender for each in (*admission.forged, *admission.echoed) if each.proof}
        self._loose.update(each.sender for each in admission.forged if not each.proof)
        for bundle, _, _ in admission.accepted:
            if bundle.proof:
                sender, last = bundle.sender, self._last_proven.get(bundle.sender)
                # None of its own frames is missing, so the loose ones were somebody else's.
                if self._loose.pop(sender, 0) and last and follows(last, bundle):
                    caught.add(sender)
                self._last_proven[sender] = bundle
        for sender in [k for k, count in self._loose.items() if count >= _LOOSE_BUNDLES]:
            caught.add(sender)
            del self._loose[sender]
        self._forged_s |= dict.fromkeys(caught, time_s)

    def _read(
        self, time_s: float, accepted: Accepted, launched: Container[int]
    ) -> list[tuple[int, Ack]]:
        sender, acks = accepted.bundle.sender, []
        try:
            for message_id, payload in accepted.bundle.messages:
                self._message(time_s, accepted, message_id, payload)
            for kind, body in accepted.bundle.records:
                if kind == Kind.ACK:
                    acks.append((sender, decode_ack(body)))
                elif kind in KINDS and sender in launched:
                    self.survey.hear(time_s, sender, kind, body)
                else:
                    self._record(time_s, accepted, kind, body)
        except MalformedError as error:
            self.dropped[str(error)] += 1
        return acks

    def _message(self, time_s: float, accepted: Accepted, message_id: int, payload: bytes) -> None:
        sender = accepted.bundle.sender
        if message_id == frames.POSITION:
            fix, height_m = telemetry.decode_position(payload), telemetry.decode_height_m(payload)
            self._heard(time_s, accepted).hear_position(time_s, fix, height_m)
        elif message_id == frames.FOLLOW_TARGET:
            self.beacons.add(sender)
        elif sender in self.identities:
            self._heard(time_s, accepted).hear_heartbeat(
                time_s, telemetry.decode_heartbeat(payload)
            )

    def _record(self, time_s: float, accepted: Accepted, kind: int, body: bytes) -> None:
        if kind == Kind.REPORT:
            report = decode_report(body)
            self._heard(time_s, accepted).hear_report(time_s, report)
        elif kind == Kind.STATUS:
            status = decode_status(body)
            self._heard(time_s, accepted).hear_status(time_s, status)
        elif identity := self.identities.get(accepted.bundle.sender):
            identity.records[kind] = (time_s, body)

    def _heard(self, time_s: float, accepted: Accepted) -> Identity:
        sender = accepted.bundle.sender
        identity = self.identities.get(sender)
        if identity is None:
            identity = self.identities[sender] = Identity(time_s, time_s)
        # The station has no radio to vet with, so a sender earns its id by being heard.
        accepted.peer.earn_hold(time_s, min(time_s - identity.heard_s, _SILENCE_S))
        identity.hear(time_s)
        identity.proven = accepted.bundle.proof is not None
        identity.enrolled = bool(accepted.peer.enrolled_unix_s)
        return identity
