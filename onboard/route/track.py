"""A point that moves through a list of stops gently enough for a flock to stay on it."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, moved
from onboard.settings.route import Action, LaneMark

# PX4 takes about a second to follow a change of velocity, so each costs the flock about this
# many metres of error.
_ACCELERATION_MPS2 = 0.7
_CORNER_STEP_MPS = 1.0
_SAME_PLACE_M = 0.01
_FASTEST_MPS = 25.0


class Phase(IntEnum):
    """What the flock is doing with its target."""

    PATH = 0
    """Following the scripted path, or the named system."""
    TRANSIT = 1
    ROUTE = 2
    ARRIVED = 3
    HOME = 4
    DESCENT = 5
    """The flock is home, and each drone makes for its own spot."""


class Stop(NamedTuple):
    position_ned_m: Vector
    speed_mps: float
    """On the way to it."""
    phase: Phase = Phase.TRANSIT
    item: int = 0
    hold_s: float = 0.0
    heading_deg: float | None = None
    actions: tuple[Action, ...] = ()
    """For every drone, as the point leaves."""
    lane: LaneMark = "none"
    offsets_m: Mapping[int, Vector] = {}
    """In a formation, each drone's place from the point."""
    lanes: Mapping[int, int] = {}
    """The lane that each drone flies on the way here. Negative is against the plan's direction."""
    lining_up: bool = False
    """Those lanes begin here."""
    votes: bool = False
    """During the hold, the drones agree on who flies which lanes."""


class _Leg(NamedTuple):
    start_ned_m: Vector
    direction: Vector
    """The point's way for each metre of the leg."""
    length_m: float
    """In a formation, that of the drone with the furthest to go."""
    cruise_mps: float
    stop: Stop
    drifts: Mapping[int, Vector] = {}
    """How each offset changes with each metre."""


class _Stretch(NamedTuple):
    """A straight piece at one acceleration."""

    start_s: float
    start_ned_m: Vector
    left_m: float
    """Of its leg."""
    speed_mps: float
    acceleration_mps2: float
    leg: _Leg

    def progress(self, time_s: float) -> tuple[float, float]:
        """The distance flown and the speed, this long after its start."""
        speed_mps = self.speed_mps + self.acceleration_mps2 * time_s
        return (self.speed_mps + speed_mps) / 2 * time_s, speed_mps


class Trajectory:
    def __init__(
        self,
        start: Motion,
        stops: Sequence[Stop],
        climb_mps: float,
        acceleration_mps2: float = _ACCELERATION_MPS2,
    ) -> None:
        """It passes exactly through every stop, slowing for corners, and ends at rest."""
        self.stops, self.end = stops, stops[-1]
        self.duration_s = 0.0
        self.leaves_s: list[float] = []
        """When it leaves each stop."""
        self._rate = acceleration_mps2
        self._stretches: list[_Stretch] = []
        legs = _legs(start.position_ned_m, stops, climb_mps)
        speeds = pairwise(_speeds(list(filter(None, legs)), start.velocity_ned_mps, self._rate))
        for leg in legs:
            if leg:
                self._add_leg(leg, *next(speeds))
            self.leaves_s.append(self.duration_s)
        self.cues = sorted(
            (
                (self._time_past(left_s, action.after_m), action)
                for stop, left_s in zip(stops, self.leaves_s, strict=True)
                for action in stop.actions
            ),
            key=lambda cue: cue[0],
        )
        """Each action, and when it is due."""

    def _add_leg(self, leg: _Leg, entry_mps: float, exit_mps: float) -> None:
        """Speed up, cruise, slow down, and hold."""
        rate = self._rate
        reachable_mps = math.sqrt(rate * leg.length_m + (entry_mps**2 + exit_mps**2) / 2)
        top_mps = min(leg.cruise_mps, reachable_mps)
        changing_m = (2 * top_mps**2 - entry_mps**2 - exit_mps**2) / (2 * rate)
        position, left_m = leg.start_ned_m, leg.length_m
        for speed_mps, acceleration, lasts_s in (
            (entry_mps, rate, (top_mps - entry_mps) / rate),
            (top_mps, 0.0, (leg.length_m - changing_m) / top_mps if top_mps else 0.0),
            (top_mps, -rate, (top_mps - exit_mps) / rate),
            (0.0, 0.0, leg.stop.hold_s),
        ):
            if lasts_s > 0:
                stretch = _Stretch(self.duration_s, position, left_m, speed_mps, acceleration, leg)
                self._stretches.append(stretch)
                self.duration_s += lasts_s
                flown_m, _ = stretch.progress(lasts_s)
                position, left_m = moved(position, leg.direction, flown_m), left_m - flown_m

    def _time_past(self, time_s: float, past_m: float) -> float:
        """When the point is this far from where it was at `time_s`."""
        there = self.at(time_s)[0].position_ned_m
        while time_s < self.duration_s and math.dist(there, self.at(time_s)[0][0]) < past_m:
            time_s += max(past_m - math.dist(there, self.at(time_s)[0][0]), 1.0) / _FASTEST_MPS
        return min(time_s, self.duration_s)

    def _stretch(self, time_s: float) -> _Stretch:
        index = bisect_right(self._stretches, time_s, key=lambda stretch: stretch.start_s) - 1
        return self._stretches[index]

    def at(self, time_s: float) -> tuple[Motion, Stop]:
        """Where the point is, and the stop that it is heading for or waiting at."""
        if time_s >= self.duration_s or not self._stretches:
            return Motion(self.end.position_ned_m, ZERO), self.end
        if time_s < 0:
            return Motion(self._stretches[0].start_ned_m, ZERO), self._stretches[0].leg.stop
        stretch = self._stretch(time_s)
        flown_m, speed_mps = stretch.progress(time_s - stretch.start_s)
        direction = stretch.leg.direction
        motion = moved(stretch.start_ned_m, direction, flown_m), moved(ZERO, direction, speed_mps)
        return Motion(*motion), stretch.leg.stop

    def offset(self, time_s: float, drone: int) -> Motion | None:
        """This drone's place, as seen from the point. None if it has none."""
        offset_m = self.at(time_s)[1].offsets_m.get(drone)
        if offset_m is None or not 0 <= time_s < self.duration_s:
            return offset_m and Motion(offset_m, ZERO)
        stretch = self._stretch(time_s)
        flown_m, speed_mps = stretch.progress(time_s - stretch.start_s)
        drift = stretch.leg.drifts.get(drone, ZERO)
        return Motion(
            moved(offset_m, drift, flown_m - stretch.left_m), moved(ZERO, drift, speed_mps)
        )


def _legs(start: Vector, stops: Sequence[Stop], climb_mps: float) -> list[_Leg | None]:
    """One for each stop, or None where there is nothing to do."""
    legs: list[_Leg | None] = []
    offsets_m: Mapping[int, Vector] = {}
    for stop in stops:
        way = moved(stop.position_ned_m, start, -1)
        shifts = {k: moved(to, offsets_m.get(k, to), -1) for k, to in stop.offsets_m.items()}
        ways = [way, *(moved(way, shift, 1) for shift in shifts.values())]
        length_m = max(math.hypot(*each) for each in ways)
        if length_m > _SAME_PLACE_M:
            steepest = max(abs(each[2]) for each in ways) * (1 / length_m)
            cruise_mps = stop.speed_mps / max(steepest * stop.speed_mps / climb_mps, 1)
            drifts = {k: moved(ZERO, shift, 1 / length_m) for k, shift in shifts.items()}
            direction = moved(ZERO, way, 1 / length_m)
            legs.append(_Leg(start, direction, length_m, cruise_mps, stop, drifts))
            start = stop.position_ned_m
        else:
            legs.append(_Leg(start, ZERO, 0.0, 0.0, stop) if stop.hold_s else None)
        offsets_m = stop.offsets_m
    return legs


def _turn(before: _Leg, after: _Leg) -> float:
    """The greatest change of direction that the point or any drone makes between two legs."""
    own = (
        math.dist(
            moved(before.direction, before.drifts.get(drone, ZERO), 1),
            moved(after.direction, drift, 1),
        )
        for drone, drift in after.drifts.items()
    )
    return max([math.dist(before.direction, after.direction), *own])


def _speeds(legs: Sequence[_Leg], velocity_ned_mps: Vector, rate: float) -> list[float]:
    """The speed at the start of each leg, and at the end of the last."""
    if not legs:
        return []
    onward_mps = sum(v * d for v, d in zip(velocity_ned_mps, legs[0].direction, strict=True))
    speeds = [min(max(onward_mps, 0.0), legs[0].cruise_mps)]
    for before, after in pairwise(legs):
        turn = _turn(before, after)
        corner_mps = _CORNER_STEP_MPS / turn if turn else math.inf
        passing_mps = min(before.cruise_mps, after.cruise_mps, corner_mps)
        speeds.append(0.0 if before.stop.hold_s else passing_mps)
    speeds.append(0.0)

    def reachable_mps(from_mps: float, leg: _Leg) -> float:
        return math.sqrt(from_mps**2 + 2 * rate * leg.length_m)

    for index, leg in reversed(list(enumerate(legs))):
        speeds[index] = min(speeds[index], reachable_mps(speeds[index + 1], leg))
    for index, leg in enumerate(legs):
        speeds[index + 1] = min(speeds[index + 1], reachable_mps(speeds[index], leg))
    return speeds
