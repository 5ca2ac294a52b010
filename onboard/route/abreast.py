"""A route for a line of drones. It follows from the plan and the agreed sweeps alone."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, moved
from onboard.route.lanes import SHUTTER, Lane, lanes_of, unit
from onboard.route.passes import Room, centre, huddle, next_pass, uncrossed
from onboard.route.track import Phase, Stop, Trajectory
from onboard.route.zones import Airspace

MOST_SWEEPS = 4
"""The plan itself, and three tries at what is left."""
RESHAPING_MPS = 3.0
"""How fast a drone's place may move within the formation."""
# After a change of shape, for the drones that the guard has held back.
_SETTLE_S = 2.0
# To get from anywhere in a flock to a place in the line, past the others.
_SORTING_S, _SORTING_MPS = 10.0, 2.0


class Sweep(NamedTuple):
    """What the drones have agreed on in one vote."""

    crew: frozenset[int]
    lanes: frozenset[int]
    """Those still to be flown."""


class Limits(NamedTuple):
    room: Room
    flock: Airspace
    """Where the centre of a flock that has closed up may go."""
    climb_mps: float
    acceleration_mps2: float
    vote_s: float


class Abreast(Trajectory):
    """A vote, the route up to its last lane, and a vote. Then what is left, with a vote after each
    sweep, and the rest of the route. Until a vote is known, it is taken to leave nothing.
    """

    def __init__(
        self,
        start: Motion,
        stops: Sequence[Stop],
        sweeps: Sequence[Sweep],
        drones: int,
        limits: Limits,
    ) -> None:
        """Before the first vote it is laid out for the ids from 1 to `drones`."""
        self.sweeps = tuple(sweeps)
        self.lanes = lanes_of(stops)
        self.flown_by: list[dict[int, int]] = []
        """For each sweep that is flown, the drone that has each lane."""
        first = sweeps[0] if sweeps else Sweep(frozenset(range(1, drones + 1)), frozenset())
        line = _Line(start.position_ned_m, stops, self.lanes, limits)
        line.vote(stops[0])
        line.crew = sorted(first.crew)
        end = max((k + 1 for k, stop in enumerate(stops) if stop.lane != "none"), default=0)
        if self.lanes and line.crew:
            self._survey(line, stops[:end])
        for stop in stops[end if self.flown_by else 0 :]:
            line.travel(stop, closed=stop is stops[-1] and stop.phase is Phase.HOME)
        super().__init__(start, line.stops, limits.climb_mps, limits.acceleration_mps2)
        left = list(zip(self.stops, self.leaves_s, strict=True))
        self.votes_s = [time_s for stop, time_s in left if stop.votes]
        """When each vote ends."""

    def _survey(self, line: "_Line", stops: Sequence[Stop]) -> None:
        flown_by: dict[int, int] = {}
        for on_lanes, group in groupby(enumerate(stops), lambda each: each[1].lane != "none"):
            indices, block = zip(*group, strict=True)
            if on_lanes:
                line.cue(block[0])
                lanes = [lane for lane in self.lanes.values() if lane.block == indices[0]]
                flown_by |= line.sweep(lanes, block[0].speed_mps)
                line.cue(block[-1])
            else:
                for stop in block:
                    line.travel(stop)
        self.flown_by.append(flown_by)
        line.vote(stops[-1])
        for before, sweep in pairwise(self.sweeps):
            # A drone that has just failed is not asked again, unless all have.
            failed = {drone for lane, drone in self.flown_by[-1].items() if lane in sweep.lanes}
            crew = sorted(sweep.crew - failed or sweep.crew)
            lanes = [lane for number, lane in self.lanes.items() if number in sweep.lanes]
            hopeless = sweep.lanes == before.lanes and crew == line.crew
            if hopeless or not (lanes and crew) or len(self.flown_by) == MOST_SWEEPS:
                line.crew = sorted(sweep.crew)
                return
            line.crew = crew
            self.flown_by.append(line.sweep(lanes, lanes[0].speed_mps))
            line.vote(stops[-1])

    def lane(self, number: int) -> Lane:
        """As `Stop.lanes` numbers it."""
        return self.lanes[number] if number > 0 else self.lanes[-number].reversed()


class _Line:
    """Lays down the stops, one after another."""

    def __init__(
        self, start: Vector, route: Sequence[Stop], lanes: Mapping[int, Lane], limits: Limits
    ) -> None:
        self.stops: list[Stop] = []
        self.crew: list[int] = []
        self._plan = list(lanes.values())
        self._limits, self._room = limits, limits.room
        self._centre = start
        self._places: dict[int, Vector] = {}
        self._unsorted_s = 0.0
        """For how much longer the drones may be finding their first places."""
        legs = (moved(b.position_ned_m, a.position_ned_m, -1) for a, b in pairwise(route))
        first = moved(route[0].position_ned_m, start, -1)
        ways = [*(lane.direction for lane in self._plan[:1]), *legs, first, (1.0, 0.0, 0.0)]
        self._facing = next(unit(way) for way in ways if math.hypot(*way[:2]) > 0.5)

    def vote(self, near: Stop) -> None:
        offsets_m = self.stops[-1].offsets_m if self.stops else {}
        stop = Stop(self._centre, near.speed_mps, near.phase, near.item, self._limits.vote_s)
        self.stops.append(stop._replace(offsets_m=offsets_m, votes=True))

    def cue(self, stop: Stop) -> None:
        """What stands at either end of a block of lanes, and takes no photo, is for all drones."""
        shared = (each for each in stop.actions if each.command not in SHUTTER and not each.after_m)
        self.stops[-1] = self.stops[-1]._replace(actions=(*self.stops[-1].actions, *shared))

    def travel(self, stop: Stop, *, closed: bool = False) -> None:
        """In a line if the fence has room for it, and otherwise closed up."""
        north, east, _ = self._facing
        middle, gap_m = (len(self.crew) - 1) / 2, self._room.gap_m
        right = (-east * gap_m, north * gap_m, 0.0)
        line = [moved(stop.position_ned_m, right, k - middle) for k in range(len(self.crew))]
        if closed or not self._can_reach(line):
            line = self._huddle(stop.position_ned_m)
        self._reach(stop, line)

    def sweep(self, lanes: Sequence[Lane], approach_mps: float) -> dict[int, int]:
        """Returns the drone that has each lane."""
        flown_by: dict[int, int] = {}
        while left := [lane for lane in lanes if lane.number not in flown_by]:
            flown, paths, corners = next_pass(
                left, self._plan, len(self.crew), self._centre, self._room
            )
            speed_mps = min(lane.speed_mps for lane in flown)
            steps = list(zip(*paths, strict=True))
            stops = [
                Stop(centre(points), speed_mps, Phase.ROUTE, at.item, at.hold_s, at.heading_deg)
                for points, at in zip(steps, corners, strict=True)
            ]
            path_of = self._reach(stops[0]._replace(speed_mps=approach_mps), steps[0])
            duties = {drone: flown[k].number for drone, k in path_of.items() if k < len(flown)}
            settle_s = max(self._unsorted_s, _SETTLE_S * self._has_reshaped())
            self.stops[-1] = self.stops[-1]._replace(
                lanes=duties, lining_up=True, hold_s=max(stops[0].hold_s, settle_s)
            )
            for stop, points in zip(stops[1:], steps[1:], strict=True):
                self._add(stop._replace(lanes=duties), {k: points[n] for k, n in path_of.items()})
            flown_by |= {abs(number): drone for drone, number in duties.items()}
            self._facing, self._unsorted_s, approach_mps = flown[0].direction, 0.0, speed_mps
        return flown_by

    def _huddle(self, around: Vector) -> list[Vector]:
        offsets = huddle(len(self.crew), self._room.gap_m)
        middle = moved(around, centre(offsets or [ZERO]), -1)
        return [moved(middle, offset, 1) for offset in offsets]

    def _starts(self) -> list[Vector]:
        return [self._places.get(drone, self._centre) for drone in self.crew]

    def _can_reach(self, ends: Sequence[Vector]) -> bool:
        starts = self._starts()
        ways = zip(starts, (ends[k] for k in uncrossed(starts, ends)), strict=True)
        return all(map(self._room.allows, ways))

    def _reach(self, stop: Stop, ends: Sequence[Vector]) -> dict[int, int]:
        """Straight there, or closed up and round what is in the way. Returns who takes which."""
        if not self._can_reach(ends):
            flock, down_m = self._limits.flock, self._centre[2]
            start, end = (flock.nearest(at[:2]) for at in (self._centre, stop.position_ned_m))
            for corner in (start, *(flock.way(start, end) or ())):
                via = Stop((*corner, down_m), stop.speed_mps, stop.phase, stop.item)
                self._reshape(via, self._huddle(via.position_ned_m))
                down_m = stop.position_ned_m[2]
        return self._reshape(stop, ends)

    def _reshape(self, stop: Stop, ends: Sequence[Vector]) -> dict[int, int]:
        taken = dict(zip(self.crew, uncrossed(self._starts(), ends), strict=True))
        places = {drone: ends[k] for drone, k in taken.items()}
        way = moved(stop.position_ned_m, self._centre, -1)
        ways = [moved(to, self._places[k], -1) for k, to in places.items() if k in self._places]
        length_m = max(math.hypot(*each) for each in (way, *ways))
        shift_m = max((math.dist(each, way) for each in ways), default=0.0)
        speed_mps = min(stop.speed_mps, RESHAPING_MPS * (length_m + 1e-3) / (shift_m + 1e-3))
        if places.keys() - self._places.keys():
            reach_m = max(math.dist(end, stop.position_ned_m) for end in ends)
            self._unsorted_s = _SORTING_S + reach_m / _SORTING_MPS
        if self._unsorted_s:
            takes_s = max(length_m / speed_mps, abs(way[2]) / self._limits.climb_mps)
            self._unsorted_s = max(self._unsorted_s - takes_s, 0.0)
        self._add(stop._replace(speed_mps=speed_mps), places)
        return taken

    def _add(self, stop: Stop, places: dict[int, Vector]) -> None:
        self._centre, self._places = stop.position_ned_m, places
        offsets_m = {drone: moved(place, self._centre, -1) for drone, place in places.items()}
        self.stops.append(stop._replace(offsets_m=offsets_m))

    def _has_reshaped(self) -> bool:
        before, now = (stop.offsets_m for stop in self.stops[-2:])
        return any(math.dist(before.get(k, to), to) > self._room.gap_m / 2 for k, to in now.items())
