"""Sorts one round's received frames to where they belong."""

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from onboard.flight.target import Target
from onboard.geo import LocalFrame
from onboard.graph.fram import Row
from onboard.link import extension, frames, gossip, telemetry
from onboard.link.commands import Command, decode_command
from onboard.link.extension import Kind
from onboard.link.telemetry import MalformedError
from onboard.link.track import Fit
from onboard.neighbours import Neighbours
from onboard.settings import VehicleSettings

# No radio that a flock uses reaches this far.
_MAX_RANGE_M = 100_000.0
# Checking a signature costs as much as reading fifty frames.
_MAX_COMMANDS = 16
_MAX_COMMANDS_EACH = 2
_MAX_ROWS_EACH = 48


@dataclass(slots=True)
class Mail:
    """What is left to act on, once the neighbour table and the target have had their share."""

    first_hand: list[Row] = field(default_factory=list)
    relayed: list[tuple[int, Row]] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)


class Inbox:
    def __init__(
        self,
        settings: VehicleSettings,
        operator_key: bytes | None,
        neighbours: Neighbours,
        target: Target,
        dropped: Counter[str],
    ) -> None:
        self._own_id = settings.system_id
        self._target_id = settings.target.system_id
        self._extension_type = settings.link.extension_type
        self._roster = frozenset(settings.link.roster or range(1, 256)) | {self._own_id}
        self._frame = LocalFrame(settings.origin)
        self._operator_key = operator_key
        self._neighbours = neighbours
        self._target = target
        self._dropped = dropped
        self._commanders: list[int] = []
        self._rows_from: Counter[int] = Counter()

    def sort(
        self,
        time_s: float,
        received: Iterable[frames.Frame],
        own_frames: Container[bytes],
        trusted: Container[int],
    ) -> Mail:
        """`own_frames` are our own recent ones, which broadcast and multicast bring back."""
        mail = Mail()
        self._commanders.clear()
        self._rows_from.clear()
        for sender, message_id, payload, whole in received:
            if sender == self._own_id and whole in own_frames:
                continue
            try:
                if message_id == frames.EXTENSION:
                    for kind, body in extension.unpack_records(payload, self._extension_type):
                        self._record(time_s, sender, kind, body, mail, sender in trusted)
                elif sender == self._target_id:
                    self._from_target(time_s, message_id, payload)
                elif message_id == frames.POSITION:
                    self._position(time_s, sender, payload)
            except MalformedError as error:
                self._dropped[str(error)] += 1
        return mail

    def _position(self, time_s: float, sender: int, payload: bytes) -> None:
        if sender not in self._roster:
            raise MalformedError("not on the roster")
        clock_s, latitude_deg, longitude_deg, altitude_m, velocity = telemetry.decode_position(
            payload
        )
        position = self._frame.to_ned(latitude_deg, longitude_deg, altitude_m)
        if abs(position[0]) + abs(position[1]) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        self._neighbours.hear_position(time_s, sender, clock_s, position, velocity)

    def _from_target(self, time_s: float, message_id: int, payload: bytes) -> None:
        if message_id == frames.HEARTBEAT:
            return
        follow = message_id == frames.FOLLOW_TARGET
        fix = (telemetry.decode_follow_target if follow else telemetry.decode_position)(payload)
        north_m, east_m, _ = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, 0.0)
        if abs(north_m) + abs(east_m) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        fit = self._target.hear(time_s, message_id, fix)
        if fit is not Fit.FRESH:
            raise MalformedError(fit.value)

    def _record(
        self, time_s: float, sender: int, kind: int, body: bytes, mail: Mail, trusted: bool
    ) -> None:
        if kind == Kind.REPORT:
            report = gossip.decode_report(body)
            if self._neighbours.hear_report(time_s, sender, report):
                mail.first_hand.append(Row(sender, report.sequence, 0.0, report.trusted))
        elif kind == Kind.COMMAND:
            self._command(sender, body, mail)
        elif kind == Kind.ROW and trusted:
            self._rows_from[sender] += 1
            if self._rows_from[sender] > _MAX_ROWS_EACH:
                raise MalformedError("flood")
            mail.relayed.append((sender, gossip.decode_row(body)))
        elif kind == Kind.TARGET and trusted:
            self._neighbours.hear_sighting(time_s, sender, gossip.decode_sighting(body))

    def _command(self, sender: int, body: bytes, mail: Mail) -> None:
        if self._operator_key is None:
            raise MalformedError("no operator key")
        seen = self._commanders
        if len(seen) >= _MAX_COMMANDS or seen.count(sender) >= _MAX_COMMANDS_EACH:
            raise MalformedError("flood")
        seen.append(sender)
        command = decode_command(body, self._operator_key)
        if self._own_id in command.recipients:
            mail.commands.append(command)
