"""A point that moves through a list of stops gently enough for a flock to stay on it."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, moved

# PX4 takes about a second to follow a change of velocity, so each costs the flock about this
# many metres of error.
_ACCELERATION_MPS2 = 0.7
_CORNER_STEP_MPS = 1.0
_SAME_PLACE_M = 0.01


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


class _Stretch(NamedTuple):
    """A straight piece at one acceleration."""

    start_s: float
    start_ned_m: Vector
    direction: Vector
    speed_mps: float
    acceleration_mps2: float
    towards: Stop


class _Leg(NamedTuple):
    start_ned_m: Vector
    direction: Vector
    length_m: float
    cruise_mps: float
    stop: Stop


class Trajectory:
    def __init__(self, start: Motion, stops: Sequence[Stop], climb_mps: float) -> None:
        """It passes exactly through every stop, slowing for corners, and ends at rest."""
        self.end = stops[-1]
        self.duration_s = 0.0
        self._stretches: list[_Stretch] = []
        legs = _legs(start.position_ned_m, stops, climb_mps)
        speeds = _speeds(legs, start.velocity_ned_mps)
        for leg, (entry_mps, exit_mps) in zip(legs, pairwise(speeds), strict=True):
            self._add_leg(leg, entry_mps, exit_mps)

    def _add_leg(self, leg: _Leg, entry_mps: float, exit_mps: float) -> None:
        """Speed up, cruise, slow down, and hold."""
        rate = _ACCELERATION_MPS2
        reachable_mps = math.sqrt(rate * leg.length_m + (entry_mps**2 + exit_mps**2) / 2)
        top_mps = min(leg.cruise_mps, reachable_mps)
        changing_m = (2 * top_mps**2 - entry_mps**2 - exit_mps**2) / (2 * rate)
        position = leg.start_ned_m
        for speed_mps, acceleration, lasts_s in (
            (entry_mps, rate, (top_mps - entry_mps) / rate),
            (top_mps, 0.0, (leg.length_m - changing_m) / top_mps if top_mps else 0.0),
            (top_mps, -rate, (top_mps - exit_mps) / rate),
            (0.0, 0.0, leg.stop.hold_s),
        ):
            if lasts_s > 0:
                self._stretches.append(
                    _Stretch(
                        self.duration_s, position, leg.direction, speed_mps, acceleration, leg.stop
                    )
                )
                self.duration_s += lasts_s
                position = _along(self._stretches[-1], lasts_s).position_ned_m

    def at(self, time_s: float) -> tuple[Motion, Stop]:
        """Where the point is, and the stop that it is heading for or waiting at."""
        if time_s >= self.duration_s or not self._stretches:
            return Motion(self.end.position_ned_m, ZERO), self.end
        if time_s < 0:
            return Motion(self._stretches[0].start_ned_m, ZERO), self._stretches[0].towards
        index = bisect_right(self._stretches, time_s, key=lambda stretch: stretch.start_s) - 1
        stretch = self._stretches[index]
        return _along(stretch, time_s - stretch.start_s), stretch.towards


def _along(stretch: _Stretch, time_s: float) -> Motion:
    speed_mps = stretch.speed_mps + stretch.acceleration_mps2 * time_s
    flown_m = (stretch.speed_mps + speed_mps) / 2 * time_s
    return Motion(
        moved(stretch.start_ned_m, stretch.direction, flown_m),
        moved(ZERO, stretch.direction, speed_mps),
    )


def _legs(start: Vector, stops: Sequence[Stop], climb_mps: float) -> list[_Leg]:
    legs = []
    for stop in stops:
        length_m = math.dist(start, stop.position_ned_m)
        if length_m > _SAME_PLACE_M:
            direction = moved(ZERO, moved(stop.position_ned_m, start, -1), 1 / length_m)
            cruise_mps = stop.speed_mps / max(abs(direction[2]) * stop.speed_mps / climb_mps, 1)
            legs.append(_Leg(start, direction, length_m, cruise_mps, stop))
            start = stop.position_ned_m
        elif stop.hold_s:
            legs.append(_Leg(start, ZERO, 0.0, 0.0, stop))
    return legs


def _speeds(legs: Sequence[_Leg], velocity_ned_mps: Vector) -> list[float]:
    """The speed at the start of each leg, and at the end of the last."""
    if not legs:
        return []
    onward_mps = sum(v * d for v, d in zip(velocity_ned_mps, legs[0].direction, strict=True))
    speeds = [min(max(onward_mps, 0.0), legs[0].cruise_mps)]
    for before, after in pairwise(legs):
        turn = math.dist(before.direction, after.direction)
        corner_mps = _CORNER_STEP_MPS / turn if turn else math.inf
        passing_mps = min(before.cruise_mps, after.cruise_mps, corner_mps)
        speeds.append(0.0 if before.stop.hold_s else passing_mps)
    speeds.append(0.0)

    def reachable_mps(from_mps: float, leg: _Leg) -> float:
        return math.sqrt(from_mps**2 + 2 * _ACCELERATION_MPS2 * leg.length_m)

    for index, leg in reversed(list(enumerate(legs))):
        speeds[index] = min(speeds[index], reachable_mps(speeds[index + 1], leg))
    for index, leg in enumerate(legs):
        speeds[index + 1] = min(speeds[index + 1], reachable_mps(speeds[index], leg))
    return speeds
