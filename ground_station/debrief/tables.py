"""A flight as rows with named columns, in order of time. Only the last second is held in memory."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ground_station.assessment.airspace import ground_altitude_m
from ground_station.assessment.answers import outcomes
from ground_station.assessment.fleet import Fleet
from ground_station.assessment.identity import STALE_S, Identity
from ground_station.debrief.flight import Arrival, Flight
from ground_station.debrief.incidents import reason_for
from ground_station.state import activity_of, rounded
from onboard.base.geo import LocalFrame, Origin
from onboard.link.idset import IdSet
from onboard.link.telemetry import Fix

# A position is stamped with when it was taken, which is before the round that logs it.
_MOST_EARLY_S = 1.0


class Position(NamedTuple):
    time_s: float
    id: int
    source: str
    """`own` from the drone's log, `heard` from the air, or `px4` from a ULog."""
    launched: bool
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    north_m: float
    east_m: float
    down_m: float
    north_mps: float
    east_mps: float
    down_mps: float
    boot_s: float
    """The autopilot's own clock, by which any other topic of its ULog can be lined up."""


class Setpoint(NamedTuple):
    time_s: float
    id: int
    source: str
    north_mps: float
    east_mps: float
    down_mps: float


class Measured(NamedTuple):
    time_s: float
    id: int
    subject: str
    rssi_dbm: float | None
    range_m: float | None
    bearing_deg: float | None
    score: float | None


class Scores(NamedTuple):
    time_s: float
    id: int
    levels: dict[int, int]


class Votes(NamedTuple):
    time_s: float
    id: int
    trusted: dict[int, bool]


class Trust(NamedTuple):
    time_s: float
    id: int
    verdict: str
    votes_for: int
    votes_against: int
    evidence: float | None
    reason: str


class Status(NamedTuple):
    time_s: float
    id: int
    activity: str | None
    heard: bool
    armed: bool | None
    px4_failsafe: bool | None
    battery_percent: int | None
    troubles: str


class Flock(NamedTuple):
    time_s: float
    tracking_error_m: float | None
    closest_m: float | None
    tau: int | None
    target_north_m: float | None
    target_east_m: float | None


class Happening(NamedTuple):
    time_s: float
    until_s: float | None
    kind: str
    severity: str
    ids: str
    text: str


Row = Position | Setpoint | Measured | Scores | Votes | Trust | Status | Flock | Happening


class Ground(NamedTuple):
    """What every row depends on."""

    frame: LocalFrame
    origin: Origin
    launched: IdSet
    is_guessed: bool

    def position(self, time_s: float, system_id: int, source: str, fix: Fix) -> Position:
        north_east_down_m = self.frame.to_ned(*fix[1:4])
        labels = (time_s, system_id, source, system_id in self.launched)
        return Position(*labels, *fix[1:4], *north_east_down_m, *fix.velocity_ned_mps, fix.clock_s)


def survey_ground(flight: Flight) -> Ground:
    """Plays the flight until the fence's centre is known, or to its end if the fleet is a guess."""
    fleet, altitude_m = flight.new_fleet(), None
    for arrival in flight.play(fleet):
        picture = fleet.picture
        if arrival is None and picture.field:
            altitude_m = ground_altitude_m(picture)
            is_known = picture.field.fence_radius_m is not None and altitude_m is not None
            if is_known and picture.basis != "assumed":
                break
    latitude_deg, longitude_deg = fleet.picture.field.origin if fleet.picture.field else (0.0, 0.0)
    origin = Origin.model_construct(
        latitude_deg=latitude_deg, longitude_deg=longitude_deg, altitude_m=altitude_m or 0.0
    )
    return Ground(
        LocalFrame(origin), origin, fleet.picture.launched, fleet.picture.basis == "assumed"
    )


def rows(flight: Flight, ground: Ground, fleet: Fleet | None = None) -> Iterator[Row]:
    """The events come last, since an event's row says when it ended. `fleet` hears it all."""
    fleet = fleet or flight.new_fleet()
    tabulator = _Tabulator(flight, fleet, ground)
    yield from _in_order(
        row
        for arrival in flight.play(fleet)
        for row in (tabulator.arrived(arrival) if arrival else tabulator.assessed())
    )
    yield from sorted(_happenings(fleet), key=lambda row: row.time_s)


def _in_order(nearly: Iterable[Row]) -> Iterator[Row]:
    waiting: list[tuple[float, int, Row]] = []
    for number, row in zip(count(), nearly):
        heapq.heappush(waiting, (row.time_s, number, row))
        while waiting[0][0] < row.time_s - _MOST_EARLY_S:
            yield heapq.heappop(waiting)[2]
    yield from (row for _, _, row in sorted(waiting))


class _Tabulator:
    def __init__(self, flight: Flight, fleet: Fleet, ground: Ground) -> None:
        self._flight, self._fleet, self._ground = flight, fleet, ground
        self._fixes: dict[int, tuple[float, int, Fix]] = {}
        """Each identity's newest position, with its time and its log."""
        self._written: dict[tuple[type, int], Row] = {}

    def arrived(self, arrival: Arrival) -> Iterator[Row]:
        time_s, receiver, moment = arrival
        own, drone = self._fleet.own, self._flight.logs[receiver].log.drone
        for sender, heard in self._fleet.listeners[receiver].identities.items():
            is_logged = sender in own and time_s - own[sender].heard_s <= _MOST_EARLY_S
            if heard.fix_s == time_s and not is_logged:
                yield from self._position(sender, receiver, "heard", heard)
        if drone and moment.round:
            inputs, decision = moment.round
            yield from self._position(drone, receiver, "own", own[drone])
            if decision.setpoint_ned_mps and len(decision.setpoint_ned_mps) == 3:
                yield Setpoint(time_s, drone, "own", *decision.setpoint_ned_mps)
            yield from (Measured(time_s, drone, *each[1:6]) for each in inputs.measurements)

    def _position(self, sender: int, receiver: int, source: str, of: Identity) -> Iterator[Row]:
        if of.fix is None or of.fix_s < 0:
            return
        if sender in self._fixes:
            last_s, last_receiver, last = self._fixes[sender]
            is_overtaken = of.fix.clock_s <= last.clock_s and of.fix_s - last_s <= STALE_S
            if of.fix is last or (receiver != last_receiver and is_overtaken):
                return
        self._fixes[sender] = (of.fix_s, receiver, of.fix)
        yield self._ground.position(of.fix_s, sender, source, of.fix)

    def assessed(self) -> Iterator[Row]:
        for row in self._of_identities():
            before = self._written.get((type(row), row.id))
            if before is None or before[1:] != row[1:]:
                self._written[type(row), row.id] = row
                yield row
        picture, closest = self._fleet.picture, self._fleet.closest
        target = picture.tracking.target
        north_m, east_m = self._ground.frame.to_ned(*target, 0.0)[:2] if target else (None, None)
        yield Flock(
            picture.time_s,
            picture.tracking.error_m,
            closest.distance_m if closest else None,
            picture.vetted.tau if picture.vetted else None,
            north_m,
            east_m,
        )

    def _of_identities(self) -> Iterator[Scores | Votes | Trust | Status]:
        picture, reasons = self._fleet.picture, self._fleet.reasons
        time_s, ballots = picture.time_s, picture.ballots
        for k in sorted(picture.present):
            votes = reasons.votes_for[k], reasons.votes_against[k]
            verdict, evidence = picture.verdict(k).name.lower(), rounded(picture.evidence[k], 1)
            yield Trust(time_s, k, verdict, *votes, evidence, reasons.sentence(k))
            if (identity := picture.identities.get(k)) is None:
                continue
            if k in picture.launched:
                yield self._status(k, identity)
            if heard := np.flatnonzero(ballots.heard[k]).tolist():
                trusts, levels = (
                    ballots.trusts[k, heard].tolist(),
                    ballots.levels[k, heard].tolist(),
                )
                yield Votes(time_s, k, dict(zip(heard, trusts, strict=True)))
                if identity.has_levels:
                    yield Scores(time_s, k, dict(zip(heard, levels, strict=True)))

    def _status(self, drone: int, identity: Identity) -> Status:
        picture, beat, status = self._fleet.picture, identity.heartbeat, identity.status
        return Status(
            picture.time_s,
            drone,
            activity_of(self._fleet.record, drone),
            drone in picture.on_air,
            beat.armed if beat else None,
            beat.failsafe if beat else None,
            status.battery_percent if status else None,
            " ".join(str(each.name).lower() for each in status.troubles) if status else "",
        )


def _happenings(fleet: Fleet) -> Iterator[Happening]:
    def listed(ids: IdSet) -> str:
        return " ".join(map(str, sorted(ids)))

    for event in fleet.record.events():
        fact = event.worst
        text = ": ".join(filter(None, (fact.said_of(fact.ids), reason_for(event))))
        severity = fact.severity or "info"
        yield Happening(event.from_s, event.until_s, fact.kind, severity, listed(fact.ids), text)
    for each in outcomes(fleet.orders.given, fleet.picture.time_s):
        severity = "info" if each.result == "accepted" else "warning"
        text = each.sentence(fleet.picture.launched)
        yield Happening(each.time_s, None, "command", severity, listed(each.recipients), text)
