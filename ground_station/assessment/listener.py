"""Sorts the frames of the swarm link by sender, once their proofs have been checked."""

from collections import Counter
from collections.abc import Container, Iterable

from ground_station.assessment.identity import Identity
from onboard.link import frames, telemetry
from onboard.link.extension import Kind
from onboard.link.identity.bundles import Bundle, Bundler, follows
from onboard.link.identity.gate import Admission, Gate, Parcel
from onboard.link.identity.keyring import Keyring
from onboard.link.idset import IdSet
from onboard.link.records.commands import Ack, decode_ack
from onboard.link.records.gossip import decode_report
from onboard.link.records.status import decode_status
from onboard.link.telemetry import MalformedError

# The station is not told the link's profile, and may itself fall behind.
_SILENCE_S = 3.5
_MOST_DELAY_S = 5.0
# The station has no radio to vet with, so it binds an id to the key that has held it this long.
_SETTLE_S = 1.0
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
        self.keyring = Keyring(operator_public, _SILENCE_S)
        self._bundler = Bundler(extension_type, lambda fault: self.dropped.update([fault]))
        self._gate = Gate(self.keyring, self.dropped, _MOST_DELAY_S)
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
            *self._bundler.flush(None, self.keyring.keyless()),
        ]
        # Commands need the station's clock to agree with the fleet's, so then proofs may too.
        shared_unix_s = unix_s if self.keyring.operator_public else None
        acks: list[tuple[int, Ack]] = []
        for start in range(0, len(bundles), _BATCH):
            admission = self._gate.admit(
                time_s, shared_unix_s, bundles[start : start + _BATCH], launched
            )
            while self.keyring.handed_over:
                self.identities.pop(self.keyring.handed_over.pop(), None)
            self._note_forgeries(time_s, admission)
            for parcel in admission.parcels:
                acks += self._read(time_s, parcel)
        holders = self.keyring.holders.items()
        self.keyring.settle(time_s, [k for k, h in holders if h.heard_s - h.since_s >= _SETTLE_S])
        return acks

    def _note_forgeries(self, time_s: float, admission: Admission) -> None:
        caught = {each.sender for each in (*admission.forged, *admission.echoed) if each.proof}
        self._loose.update(each.sender for each in admission.forged if not each.proof)
        for bundle, proven, _ in admission.parcels:
            if proven:
                sender, last = bundle.sender, self._last_proven.get(bundle.sender)
                # None of its own frames is missing, so the loose ones were somebody else's.
                if self._loose.pop(sender, 0) and last and follows(last, bundle):
                    caught.add(sender)
                self._last_proven[sender] = bundle
        for sender in [k for k, count in self._loose.items() if count >= _LOOSE_BUNDLES]:
            caught.add(sender)
            del self._loose[sender]
        self._forged_s |= dict.fromkeys(caught, time_s)

    def _read(self, time_s: float, parcel: Parcel) -> list[tuple[int, Ack]]:
        sender, acks = parcel.bundle.sender, []
        try:
            for message_id, payload in parcel.bundle.messages:
                self._message(time_s, parcel, message_id, payload)
            for kind, body in parcel.bundle.records:
                if kind == Kind.ACK:
                    acks.append((sender, decode_ack(body)))
                else:
                    self._record(time_s, parcel, kind, body)
        except MalformedError as error:
            self.dropped[str(error)] += 1
        return acks

    def _message(self, time_s: float, parcel: Parcel, message_id: int, payload: bytes) -> None:
        sender = parcel.bundle.sender
        if message_id == frames.POSITION:
            fix, height_m = telemetry.decode_position(payload), telemetry.decode_height_m(payload)
            self._heard(time_s, parcel).hear_position(time_s, fix, height_m)
        elif message_id == frames.FOLLOW_TARGET:
            self.beacons.add(sender)
        elif sender in self.identities:
            self._heard(time_s, parcel).hear_heartbeat(time_s, telemetry.decode_heartbeat(payload))

    def _record(self, time_s: float, parcel: Parcel, kind: int, body: bytes) -> None:
        if kind == Kind.REPORT:
            report = decode_report(body)
            self._heard(time_s, parcel).hear_report(time_s, report)
        elif kind == Kind.STATUS:
            status = decode_status(body)
            self._heard(time_s, parcel).hear_status(time_s, status)
        elif identity := self.identities.get(parcel.bundle.sender):
            identity.records[kind] = (time_s, body)

    def _heard(self, time_s: float, parcel: Parcel) -> Identity:
        sender = parcel.bundle.sender
        identity = self.identities.get(sender)
        if identity is None:
            identity = self.identities[sender] = Identity(time_s, time_s)
        identity.hear(time_s)
        identity.proven = parcel.proven
        identity.enrolled = self.keyring.is_enrolled(sender)
        return identity
