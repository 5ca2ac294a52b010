"""A drone's part in a drill: the host sends a ghost, and all tell the station what they measure.

The ghost is harmless only to a drone that knows of the drill. So the host sends it only while every
drone that it hears, and every one that was ordered, has joined.
"""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import TypeVar

from onboard.base.geo import LocalFrame
from onboard.flight.situation import Situation
from onboard.link.cadence import Every
from onboard.link.extension import Kind
from onboard.link.identity.enrolment import OwnKey
from onboard.link.records.commands import Ack, Command
from onboard.link.records.drill import (
    LEAD_S,
    MOST_SENDERS,
    TAIL_S,
    DrillOrder,
    DrillReport,
    Tally,
    decode_drill_report,
    encode_drill_report,
)
from onboard.link.records.reasons import Answer, Reason
from onboard.link.records.status import State
from onboard.link.telemetry import Fix, MalformedError
from onboard.mission.ack_limiter import AckLimiter
from onboard.mission.operator_clock import OperatorClock
from onboard.peers.memory import Keys
from onboard.peers.table import PeerTable
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.swarm.outbox import Outbox
from onboard.swarm.surroundings import Surroundings

# The ghost claims to be this far north of its host.
_OFFSET_M = 5.0
_MOST_COUNT = 65535

T = TypeVar("T")


@dataclass(slots=True)
class _Running:
    command: Command
    order: DrillOrder
    issued_s: float
    """On this drone's clock."""
    joined_s: float
    ghost: Outbox | None
    """The host's alone, until it moves off."""
    sent: int = 0
    joined: set[int] = field(default_factory=set)
    tallies: dict[int, Tally] = field(default_factory=dict)


class Drill:
    """Each round calls `prepare` before the vetting, and then `hide`, `step` and `note_sent`."""

    def __init__(self, settings: VehicleSettings, keys: Keys) -> None:
        self._settings, self._keys = settings, keys
        self._frame = LocalFrame(settings.origin)
        self._clock: OperatorClock | None = None
        self._running: _Running | None = None
        self._newest_us = 0
        self._acks = AckLimiter()
        self._reporting = Every(settings.link.timing.status_s, 1 / settings.rate_hz)
        self.sends_ghost = False

    @property
    def is_running(self) -> bool:
        return self._running is not None

    def prepare(self, time_s: float, table: PeerTable) -> None:
        """The table lets the ghost in, and leaves its standing and the host's as they are."""
        running = self._running
        # Neighbours end a drill at slightly different times, and their votes against the host are
        # still on their way. So once the ghost has gone, its traces are cleared in every round.
        if not running or time_s - running.issued_s > running.order.total_s - 2 / 3 * TAIL_S:
            table.set_drill(None)
        if running:
            table.set_drill((running.order.ghost, running.order.host))

    def hide(self, around: Surroundings) -> Surroundings:
        """What the flying half would be given if there were no ghost."""
        if self._running is None:
            return around
        host, ghost, _ = self._running.order
        return around._replace(
            tracks=_without(ghost, around.tracks),
            rivals=_without(ghost, around.rivals),
            heard=around.heard - {ghost},
            # The host is outvoted, and must not take that for a fault.
            reports=[] if host == self._settings.system_id else around.reports,
            peers=_without(ghost, around.peers),
            located=_without(ghost, around.located),
        )

    def step(
        self, now: Situation, state: State, fix: Fix | None, measurements: Sequence[Measurement]
    ) -> tuple[list[bytes], bytes]:
        """This drone's own records, and the ghost's datagram. `fix` is the one that it sends."""
        clock = self._clock = self._clock or OperatorClock(now.time_s, now.unix_s)
        clock.tick(now.time_s, now.unix_s)
        on_the_ground = state is State.WAITING and not now.vehicle.airborne
        at_rest = now.own is not None and (on_the_ground or state is State.HOLDING)
        acks = {}
        for command in now.around.commands:
            if command.drill and self._settings.system_id in command.recipients:
                answer = self._answer(command, command.drill, clock.doubt(command), now, at_rest)
                acks[command.issued_unix_us] = Ack(command.issued_unix_us, answer.result, *answer)
        records = self._acks.within_allowance(now.time_s, acks.values())
        running = self._running
        if running is None or now.time_s > running.issued_s + running.order.total_s:
            self._running, self.sends_ghost = None, False
            return records, b""
        self._count(running, measurements)
        running.ghost = running.ghost if at_rest else None
        ghost = self._ghost(running, now, fix)
        if self._reporting.due(now.time_s):
            report = DrillReport(
                running.command.issued_unix_us,
                now.time_s - running.issued_s,
                now.time_s - running.joined_s,
                running.sent,
                self.sends_ghost,
                running.tallies,
            )
            records.append(encode_drill_report(report))
        return records, ghost

    def note_sent(self, datagram: bytes) -> None:
        if self._running and datagram:
            self._running.sent = min(self._running.sent + 1, _MOST_COUNT)

    def _answer(
        self,
        command: Command,
        order: DrillOrder,
        doubt: Answer | None,
        now: Situation,
        at_rest: bool,
    ) -> Answer:
        settings, running = self._settings, self._running
        issued_s = now.time_s - (command.sent_after_s or 0.0)
        if running and running.command.issued_unix_us == command.issued_unix_us:
            # The copy that came soonest gives the best time. So no recording prolongs a drill.
            running.issued_s = min(running.issued_s, issued_s)
            return Answer()
        if doubt:
            return doubt
        if command.issued_unix_us <= self._newest_us:
            return Answer(Reason.OVERRIDDEN)
        if running:
            return Answer(Reason.DRILL_RUNS)
        # Nobody would keep clear of a real aircraft that had the ghost's id.
        peer = now.around.peers.get(order.ghost)
        is_taken = order.ghost in (settings.system_id, settings.target.system_id)
        if is_taken or (peer and (peer.heard or peer.aircraft)):
            return Answer(Reason.GHOST_ID_TAKEN, order.ghost)
        is_host = order.host == settings.system_id
        if is_host and not at_rest:
            return Answer(Reason.NOT_AT_REST)
        self._newest_us = command.issued_unix_us
        ghost = self._outbox_of(order.ghost, command) if is_host else None
        self._running = _Running(command, order, issued_s, now.time_s, ghost)
        return Answer()

    def _outbox_of(self, ghost_id: int, command: Command) -> Outbox:
        """The ghost has the fleet's key, as a hacked drone's would, and a new key of its own."""
        secret = self._keys.own.private if self._keys.own else b""
        key = OwnKey(sha256(b"crowdvet drill 1\0" + secret + command.signed).digest())
        settings = self._settings.model_copy(update={"system_id": ghost_id})
        return Outbox(settings, self._keys.fleet, key if self._keys.own else None)

    def _count(self, running: _Running, measurements: Sequence[Measurement]) -> None:
        own_id, ghost_id = self._settings.system_id, running.order.ghost
        others = sorted(running.command.recipients - {own_id})[: MOST_SENDERS - 1]
        ids = {str(k): k for k in (*others, ghost_id)} | self._settings.sensing.addresses
        for each in measurements:
            sender = ids.get(each.identity)
            if sender is None or (sender != ghost_id and sender not in others):
                continue
            packets, faintest_dbm, loudest_dbm = running.tallies.get(sender, Tally())
            if each.rssi_dbm is not None and -127 <= each.rssi_dbm <= -1:
                dbm = round(each.rssi_dbm)
                faintest_dbm, loudest_dbm = min(faintest_dbm, dbm), max(loudest_dbm or dbm, dbm)
            running.tallies[sender] = Tally(
                min(packets + 1, _MOST_COUNT), faintest_dbm, loudest_dbm
            )

    def _ghost(self, running: _Running, now: Situation, fix: Fix | None) -> bytes:
        order = running.order
        for sender, body in now.around.records.get(Kind.DRILL, ()):
            with contextlib.suppress(MalformedError):
                if decode_drill_report(body).issued_unix_us == running.command.issued_unix_us:
                    running.joined.add(sender)
        concerned = (now.around.heard | running.command.recipients) - {order.host, order.ghost}
        is_due = 0 <= now.time_s - running.issued_s - LEAD_S < order.ghost_s
        self.sends_ghost = bool(running.ghost and is_due and concerned <= running.joined)
        if not (running.ghost and self.sends_ghost):
            return b""
        if fix:
            north_m, east_m, down_m = self._frame.to_ned(*fix[1:4])
            place = self._frame.to_global((north_m + _OFFSET_M, east_m, down_m))
            fix = Fix(fix.clock_s, *place, fix.velocity_ned_mps)
        vehicle = now.vehicle
        return running.ghost.pack(
            now.time_s, now.unix_s, vehicle.heartbeat, fix, vehicle.heading_deg, []
        )


def _without(ghost: int, by_id: Mapping[int, T]) -> dict[int, T]:
    return {k: each for k, each in by_id.items() if k != ghost}
