"""Sorts one round's parcels to where they belong."""

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from hashlib import sha256

from onboard.base.geo import LocalFrame, Vector
from onboard.base.schema import SYSTEM_IDS
from onboard.link import frames, telemetry
from onboard.link.extension import Kind
from onboard.link.identity.gate import Parcel
from onboard.link.records import gossip
from onboard.link.records.commands import SHORTEST_COMMAND_BYTES, Command, decode_command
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
# A position that came later than this is dated by when it was sent.
_JITTER_S = 0.1


@dataclass(slots=True)
class Mail:
    """What is left to act on, once the neighbour table and the target have had their share."""

    relayed: list[tuple[int, bytes]] = field(default_factory=list)
    """Each relayed row's relay and body, unchecked."""
    two_faced: set[int] = field(default_factory=set)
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
        parcels: Iterable[Parcel],
        commands: Iterable[bytes],
        trusted: Container[int],
    ) -> Mail:
        """`commands` are the unchecked bodies of those that came by themselves."""
        mail = Mail()
        self._unchecked.clear()
        self._rows_from.clear()
        for body in commands:
            self._command(body)
        for parcel in parcels:
            for message_id, payload in parcel.bundle.messages:
                try:
                    self._message(time_s, parcel, message_id, payload, mail)
                except MalformedError as error:
                    self._dropped[str(error)] += 1
            for kind, body in parcel.bundle.records:
                try:
                    self._record(time_s, parcel, kind, body, mail, trusted)
                except MalformedError as error:
                    self._dropped[str(error)] += 1
        if self._unchecked:
            mail.commands += self._authentic_commands(time_s)
        return mail

    def _message(
        self, time_s: float, parcel: Parcel, message_id: int, payload: bytes, mail: Mail
    ) -> None:
        sender = parcel.bundle.sender
        if parcel.delay_s > _JITTER_S:
            time_s -= parcel.delay_s
        if sender == self._target_id:
            self._from_target(time_s, sender, message_id, payload)
        elif message_id == frames.HEARTBEAT:
            self._neighbours.heartbeats[sender] = telemetry.decode_heartbeat(payload)
        elif message_id == frames.POSITION:
            claim, proof = self._claim(sender, payload), parcel.bundle.proof
            if not (parcel.proven and proof):
                self._neighbours.hear_position(time_s, sender, *claim)
            elif not self._neighbours.hear_proven_position(time_s, sender, proof.stamp.run, claim):
                mail.two_faced.add(sender)
                raise MalformedError("two positions for one moment")

    def _claim(self, sender: int, payload: bytes) -> tuple[float, Vector, Vector]:
        """The sender's clock, position and velocity."""
        if sender not in self._roster:
            raise MalformedError("not on the roster")
        fix = telemetry.decode_position(payload)
        position = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
        if abs(position[0]) + abs(position[1]) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        return fix.clock_s, position, fix.velocity_ned_mps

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
        self,
        time_s: float,
        parcel: Parcel,
        kind: int,
        body: bytes,
        mail: Mail,
        trusted: Container[int],
    ) -> None:
        sender = parcel.bundle.sender
        if kind == Kind.REPORT and parcel.proven:
            self._neighbours.reports.hear_proven(time_s, sender, body)
        elif kind == Kind.REPORT:
            self._neighbours.hear_report(time_s, sender, body)
        elif kind == Kind.COMMAND:
            self._command(body)
        elif kind not in (Kind.ROW, Kind.TARGET):
            mail.records.setdefault(kind, []).append((sender, body))
        elif kind == Kind.ROW and sender in trusted:
            self._rows_from[sender] += 1
            if self._rows_from[sender] > _MAX_ROWS_EACH:
                raise MalformedError("flood")
            mail.relayed.append((sender, body))
        elif sender in trusted:
            self._neighbours.hear_sighting(time_s, sender, gossip.decode_sighting(body))

    def _command(self, body: bytes) -> None:
        if len(body) < SHORTEST_COMMAND_BYTES:
            self._dropped["forged command"] += 1
        else:
            self._unchecked.add(body)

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
        return sorted(commands, key=lambda command: command.issued_unix_us)
