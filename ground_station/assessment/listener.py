"""Sorts the frames of the swarm link by sender."""

from collections import Counter
from collections.abc import Iterable

from ground_station.assessment.identity import Identity
from onboard.link import frames, telemetry
from onboard.link.commands import Ack, decode_ack
from onboard.link.extension import Kind, unpack_records
from onboard.link.gossip import decode_report
from onboard.link.status import decode_status
from onboard.link.telemetry import MalformedError


class Listener:
    """One entry per system id, so memory is bounded by the id space."""

    def __init__(self, extension_type: int) -> None:
        self.identities: dict[int, Identity] = {}
        """Senders of a position, report or status. A heartbeat alone may be another station."""
        self.beacons: set[int] = set()
        """Senders of FOLLOW_TARGET."""
        self.dropped: Counter[str] = Counter()
        self._extension_type = extension_type

    def hear(self, time_s: float, received: Iterable[frames.Frame]) -> list[tuple[int, Ack]]:
        """Returns the acknowledgements among the frames, each with its sender."""
        acks: list[tuple[int, Ack]] = []
        for sender, message_id, payload, whole in received:
            try:
                if message_id == frames.POSITION:
                    fix = telemetry.decode_position(payload)
                    self._heard(time_s, sender).hear_position(time_s, fix)
                elif message_id == frames.EXTENSION:
                    acks += self._records(time_s, sender, payload)
                elif message_id == frames.FOLLOW_TARGET:
                    self.beacons.add(sender)
                elif sender in self.identities and _is_from_autopilot(whole):
                    self._heard(time_s, sender).heartbeat = telemetry.decode_heartbeat(payload)
            except MalformedError as error:
                self.dropped[str(error)] += 1
        return acks

    def _records(self, time_s: float, sender: int, payload: bytes) -> list[tuple[int, Ack]]:
        acks = []
        for kind, body in unpack_records(payload, self._extension_type):
            if kind == Kind.REPORT:
                report = decode_report(body)
                self._heard(time_s, sender).hear_report(time_s, report)
            elif kind == Kind.STATUS:
                status = decode_status(body)
                self._heard(time_s, sender).hear_status(time_s, status)
            elif kind == Kind.ACK:
                acks.append((sender, decode_ack(body)))
            elif sender in self.identities:
                self.identities[sender].records[kind] = (time_s, body)
        return acks

    def _heard(self, time_s: float, sender: int) -> Identity:
        identity = self.identities.get(sender)
        if identity is None:
            identity = self.identities[sender] = Identity(time_s, time_s)
        identity.heard_s = time_s
        return identity


def _is_from_autopilot(frame: bytes) -> bool:
    """A vehicle's camera and gimbal send heartbeats too, under other component ids."""
    return frame[6] == 1
