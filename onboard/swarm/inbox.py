"""Sorts one round's received frames to where they belong."""

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from hashlib import sha256

from onboard.base.geo import LocalFrame
from onboard.base.schema import SYSTEM_IDS
from onboard.graph.fram import Row
from onboard.link import extension, frames, gossip, telemetry
from onboard.link.commands import SHORTEST_COMMAND_BYTES, Command, decode_command
from onboard.link.extension import Kind
from onboard.link.telemetry import MalformedError
from onboard.link.track import Fit
from onboard.settings import VehicleSettings
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.target import Target

# No radio that a flock uses reaches this far.
_MAX_RANGE_M = 100_000.0
# Checking a signature costs as much as reading fifty frames.
_MAX_COMMANDS = 32
_MAX_ROWS_EACH = 48
_AUTOPILOT_COMPONENT = 1
_REPORT = Kind.REPORT.value


@dataclass(slots=True)
class Mail:
    """What is left to act on, once the neighbour table and the target have had their share."""

    relayed: list[tuple[int, Row]] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    records: dict[int, list[tuple[int, bytes]]] = field(default_factory=dict)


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
        self._roster = frozenset(settings.link.roster or range(1, SYSTEM_IDS)) | {self._own_id}
        self._frame = LocalFrame(settings.origin)
        self._operator_key = operator_key
        self._neighbours = neighbours
        self._target = target
        self._dropped = dropped
        self._unchecked: set[bytes] = set()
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
        self._unchecked.clear()
        self._rows_from.clear()
        for sender, message_id, payload, whole in received:
            if sender == self._own_id and whole in own_frames:
                continue
            try:
                if message_id == frames.EXTENSION:
                    for kind, body in extension.unpack_records(payload, self._extension_type):
                        if kind == _REPORT:
                            self._neighbours.hear_report(time_s, sender, body)
                        else:
                            self._record(time_s, sender, kind, body, mail, sender in trusted)
                elif sender == self._target_id:
                    self._from_target(time_s, sender, message_id, payload)
                elif message_id == frames.POSITION:
                    self._position(time_s, sender, payload)
                elif message_id == frames.HEARTBEAT and whole[6] == _AUTOPILOT_COMPONENT:
                    self._neighbours.heartbeats[sender] = telemetry.decode_heartbeat(payload)
            except MalformedError as error:
                self._dropped[str(error)] += 1
        if self._unchecked:
            mail.commands += self._authentic_commands(time_s)
        return mail

    def _position(self, time_s: float, sender: int, payload: bytes) -> None:
        if sender not in self._roster:
            raise MalformedError("not on the roster")
        clock_s, latitude, longitude, altitude_m, velocity = telemetry.position_fields(payload)
        position = self._frame.to_ned(latitude, longitude, altitude_m)
        if abs(position[0]) + abs(position[1]) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        self._neighbours.hear_position(time_s, sender, clock_s, position, velocity)

    def _from_target(self, time_s: float, sender: int, message_id: int, payload: bytes) -> None:
        if message_id == frames.HEARTBEAT:
            return
        follow = message_id == frames.FOLLOW_TARGET
        fix = (telemetry.decode_follow_target if follow else telemetry.decode_position)(payload)
        north_m, east_m, _ = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, 0.0)
        if abs(north_m) + abs(east_m) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        fit = self._target.hear(time_s, message_id, fix)
        if fit is not Fit.FRESH:
            self._neighbours.refuse(time_s, sender, fit)

    def _record(
        self, time_s: float, sender: int, kind: int, body: bytes, mail: Mail, trusted: bool
    ) -> None:
        if kind == Kind.COMMAND:
            if len(body) < SHORTEST_COMMAND_BYTES:
                raise MalformedError("forged command")
            self._unchecked.add(body)
        elif kind == Kind.ROW and trusted:
            self._rows_from[sender] += 1
            if self._rows_from[sender] > _MAX_ROWS_EACH:
                raise MalformedError("flood")
            mail.relayed.append((sender, gossip.decode_row(body)))
        elif kind == Kind.TARGET and trusted:
            self._neighbours.hear_sighting(time_s, sender, gossip.decode_sighting(body))
        elif kind not in (Kind.ROW, Kind.TARGET):
            mail.records.setdefault(kind, []).append((sender, body))

    def _authentic_commands(self, time_s: float) -> list[Command]:
        if self._operator_key is None:
            self._dropped["no operator key"] += len(self._unchecked)
            return []
        # A forger cannot tell which will be checked, so the operator's retries get through a
        # flood. The draw depends only on the inputs, so a replay makes the same one.
        salt = float(time_s).hex().encode()
        drawn = sorted(self._unchecked, key=lambda body: sha256(salt + body).digest())
        if len(drawn) > _MAX_COMMANDS:
            self._dropped["flood"] += len(drawn) - _MAX_COMMANDS
        commands = []
        for body in drawn[:_MAX_COMMANDS]:
            try:
                commands.append(decode_command(body, self._operator_key))
            except MalformedError as error:
                self._dropped[str(error)] += 1
        ours = (command for command in commands if self._own_id in command.recipients)
        return sorted(ours, key=lambda command: command.issued_unix_us)
