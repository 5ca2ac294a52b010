"""Writes what each sender has said into its record."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256

from onboard.base.geo import LocalFrame
from onboard.base.schema import SYSTEM_IDS
from onboard.link import frames, telemetry
from onboard.link.extension import Kind
from onboard.link.records import gossip
from onboard.link.records.alert import decode_alert
from onboard.link.records.commands import SHORTEST_COMMAND_BYTES, Command, decode_command
from onboard.link.records.condition import decode_condition
from onboard.link.telemetry import MalformedError
from onboard.link.track import Fit, Track
from onboard.peers.gate import Accepted
from onboard.peers.peer import Peer
from onboard.settings import VehicleSettings
from onboard.swarm.target import Target

# No radio that a flock uses reaches this far.
_MAX_RANGE_M = 100_000.0
# Checking a signature costs as much as reading fifty frames.
_MAX_COMMANDS = 32
_MAX_ROWS_EACH = 48
# A position that came later than this is dated by when it was sent.
_JITTER_S = 0.1
_OFFBOARD = 6 << 16
"""PX4's custom mode in which a drone flocks."""
# Plain numbers, since looking up an enum's member for each record costs more than reading it.
_REPORT, _ROW, _TARGET = Kind.REPORT.value, Kind.ROW.value, Kind.TARGET.value
_COMMAND, _ALERT, _CONDITION = Kind.COMMAND.value, Kind.ALERT.value, Kind.CONDITION.value


@dataclass(slots=True)
class Unread:
    """What is left to act on, once the peers' records and the target have had their share."""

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
        target: Target,
        dropped: Counter[str],
    ) -> None:
        self._target_id = settings.target.system_id
        self._roster = frozenset(settings.link.roster or range(1, SYSTEM_IDS))
        self.drill_ghost: int | None = None
        self._silence_s = settings.link.timing.silence_s
        self._frame = LocalFrame(settings.origin)
        self._operator_key = operator_key
        self._target = target
        self._dropped = dropped
        self._unchecked: set[bytes] = set()
        self._rows_from: Counter[int] = Counter()

    def sort(
        self, time_s: float, accepted: Iterable[Accepted], commands: Iterable[bytes]
    ) -> Unread:
        """`commands` are the unchecked bodies of those that came by themselves."""
        unread = Unread()
        self._unchecked.clear()
        self._rows_from.clear()
        for body in commands:
            self._command(body)
        for each in accepted:
            bundle, peer, delay_s = each
            sent_s = time_s - delay_s if delay_s > _JITTER_S else time_s
            for message_id, payload in bundle.messages:
                try:
                    self._message(sent_s, each, message_id, payload, unread)
                except MalformedError as error:
                    self._dropped[str(error)] += 1
            for kind, body in bundle.records:
                try:
                    self._record(time_s, peer, kind, body, unread)
                except MalformedError as error:
                    self._dropped[str(error)] += 1
        if self._unchecked:
            unread.commands += self._authentic_commands(time_s)
        return unread

    def _message(
        self, time_s: float, accepted: Accepted, message_id: int, payload: bytes, unread: Unread
    ) -> None:
        bundle, peer, _ = accepted
        if peer.system_id == self._target_id:
            self._from_target(time_s, peer, message_id, payload)
        elif message_id == frames.POSITION:
            self._position(time_s, peer, payload, unread)
            if bundle.packet is not None:
                peer.packets.append((bundle.clock_ms, bundle.packet))
        elif message_id == frames.HEARTBEAT:
            heartbeat = peer.heartbeat = telemetry.decode_heartbeat(payload)
            if peer.found_flocking is None:
                peer.found_flocking = heartbeat.armed and heartbeat.custom_mode == _OFFBOARD

    def _position(self, time_s: float, peer: Peer, payload: bytes, unread: Unread) -> None:
        if peer.system_id not in self._roster and peer.system_id != self.drill_ghost:
            raise MalformedError("not on the roster")
        fix = telemetry.decode_position(payload)
        position = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
        if abs(position[0]) + abs(position[1]) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        claim, track = (time_s, fix.clock_s, position, fix.velocity_ned_mps), peer.track
        if track is None or time_s - track.heard_s > self._silence_s:
            peer.track = Track(*claim)
        elif peer.key is None:
            fit = track.offer(*claim)
            self._note_misfit(time_s, peer, fit)
            if fit is Fit.CONFLICT:
                peer.rival = Track(*claim)
        elif peer.freshness.run == peer.track_run and not track.is_after(fix.clock_s):
            unread.two_faced.add(peer.system_id)
            raise MalformedError("two positions for one moment")
        else:
            # A proven sender's jump is an estimator reset, or its own lie.
            track.move(*claim)
        peer.track_run = peer.freshness.run

    def _from_target(self, time_s: float, peer: Peer, message_id: int, payload: bytes) -> None:
        if message_id == frames.HEARTBEAT:
            return
        follow = message_id == frames.FOLLOW_TARGET
        fix = (telemetry.decode_follow_target if follow else telemetry.decode_position)(payload)
        north_m, east_m, _ = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, 0.0)
        if abs(north_m) + abs(east_m) > _MAX_RANGE_M:
            raise MalformedError("impossible position")
        self._note_misfit(time_s, peer, self._target.hear(time_s, message_id, fix))

    def _note_misfit(self, time_s: float, peer: Peer, fit: Fit) -> None:
        if fit is not Fit.FRESH:
            self._dropped[fit.value] += 1
        if fit is Fit.CONFLICT:
            peer.clash_s = time_s

    def _record(self, time_s: float, peer: Peer, kind: int, body: bytes, unread: Unread) -> None:
        sender = peer.system_id
        if kind == _COMMAND:
            self._command(body)
        elif sender == self._target_id:
            return  # It is no member of the fleet, and has no say.
        elif kind == _REPORT and peer.key:
            # Its proof has shown it to be the newest, even if a restart has reset its sequence.
            peer.report.take(time_s, body)
        elif kind == _REPORT:
            self._note_misfit(time_s, peer, peer.report.offer(time_s, body, self._silence_s))
        elif kind == _ALERT:
            peer.echoes = time_s, decode_alert(body).echoed
        elif kind == _ROW and peer.trusted:
            self._rows_from[sender] += 1
            if self._rows_from[sender] > _MAX_ROWS_EACH:
                raise MalformedError("flood")
            unread.relayed.append((sender, body))
        elif kind == _TARGET and peer.trusted:
            peer.sighting = time_s, gossip.decode_sighting(body)
        elif kind not in (_ROW, _TARGET):
            if kind == _CONDITION:
                peer.condition = decode_condition(body)
            unread.records.setdefault(kind, []).append((sender, body))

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
