"""The space in which another aircraft may be, and the limits that keep a drone out of it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, dot, level, moved
from onboard.control.guard import Limit, Rank
from onboard.flight.limits import walls
from onboard.flight.response import RESPONSE_S
from onboard.flight.spacing import VERTICAL_WORTH
from onboard.route.zones import Zones
from onboard.settings.mission import FenceSettings

# Each of two drones may use up this share of the room between them in a second.
_CLOSING_PER_S = 0.5
# An old position promises less: the neighbour has been using its share of the room meanwhile.
# After this long, all of the room within this many separations may be gone.
_STALE_S, _STALE_SEPARATIONS = 2.0, 4.0


class Region(NamedTuple):
    """A point, or the space above or below a level line."""

    id: int
    start_ned_m: Vector
    end_ned_m: Vector
    velocity_ned_mps: Vector
    ranks: tuple[Rank, ...]
    """The limits that it may set."""
    age_s: float = 0.0
    guarded: bool = False
    """It keeps our pace and runs the guard, so it does half of the keeping clear."""
    below_m: float = 0.0
    above_m: float = 0.0
    spread_m: float = 0.0
    """How far it reaches to the sides."""

    @property
    def forces(self) -> bool:
        """It is a founder's, and so it may do more than forbid."""
        return Rank.DODGE in self.ranks

    def offset_m(self, here: Vector) -> Vector:
        """From `here` to the nearest point of the region."""
        north, east, down = moved(self.start_ned_m, here, -1)
        if self.end_ned_m is not self.start_ned_m:
            line = moved(self.end_ned_m, self.start_ned_m, -1)
            along = -(north * line[0] + east * line[1]) / (dot(line, line) + 1e-9)
            north, east, _ = moved((north, east, 0.0), line, min(max(along, 0.0), 1.0))
        if self.spread_m:
            kept = max(1 - self.spread_m / (math.hypot(north, east) + 1e-9), 1e-3)
            north, east = north * kept, east * kept
        return north, east, min(max(0.0, down - self.above_m), down + self.below_m)

    def distance_m(self, here: Vector) -> float:
        """As the guard counts it, with height worth less."""
        return math.hypot(*_scaled(self.offset_m(here)))

    def miss_m(self, start: Vector, end: Vector) -> float:
        """Seen from above, how near the line between two places comes to the region."""
        a, b, c, d = (complex(north, east) for north, east, _ in (start, end, *self[1:3]))
        if _side(a, b, c) * _side(a, b, d) < 0 and _side(c, d, a) * _side(c, d, b) < 0:
            return -self.spread_m
        return min(_gap(a, b, c), _gap(a, b, d), _gap(c, d, a), _gap(c, d, b)) - self.spread_m


def _side(start: complex, end: complex, point: complex) -> float:
    return ((point - start) * (end - start).conjugate()).imag


def _gap(start: complex, end: complex, point: complex) -> float:
    along = ((point - start) / (end - start)).real if end != start else 0.0
    return abs(start + (end - start) * min(max(along, 0.0), 1.0) - point)


class Clearance(NamedTuple):
    """What this drone keeps to."""

    radius_m: float
    braking_mps2: float

    def closing_mps(self, room_m: float) -> float:
        """How fast each of two drones may close, so that both can stop within `room_m`."""
        if room_m <= 0:
            return 0.0
        return min(_CLOSING_PER_S * room_m, math.sqrt(self.braking_mps2 * room_m))

    def alone_mps(self, room_m: float) -> float:
        """The same for one drone with all of the room. Without any, it is told to back away."""
        return self.closing_mps(2 * room_m) if room_m > 0 else 2 * _CLOSING_PER_S * room_m

    def limits(self, region: Region, own: Motion, pace_ned_mps: Vector) -> Iterator[Limit]:
        """A claim may forbid: keeping the pace meets a BODY limit, and hovering a STILL one."""
        north, east, down = region.offset_m(own.position_ned_m)
        offset = north, east, down * VERTICAL_WORTH
        distance_m = math.hypot(*offset)
        # A claim that is exactly here has no direction, and any will do.
        direction = (1.0, 0.0, 0.0)
        if distance_m:
            direction = north / distance_m, east / distance_m, down * VERTICAL_WORTH**2 / distance_m
        theirs_mps = dot(direction, region.velocity_ned_mps)
        closing_mps = dot(direction, own.velocity_ned_mps) - theirs_mps
        room_m = distance_m - self.radius_m - RESPONSE_S * closing_mps
        if Rank.BODY in region.ranks:
            stale_m = min(room_m, _STALE_SEPARATIONS * self.radius_m)
            left_m = room_m - stale_m * min(region.age_s / _STALE_S, 1)
            yield Limit(
                Rank.BODY, direction, dot(direction, pace_ned_mps) + self.closing_mps(left_m)
            )
        if not region.guarded and (passing := self._passing(region, own, offset)):
            direction, room_m = passing
            theirs_mps = dot(direction, region.velocity_ned_mps)
        if Rank.STILL in region.ranks:
            yield Limit(Rank.STILL, direction, self.alone_mps(max(room_m, 0.0)))
        if Rank.DODGE in region.ranks:
            yield Limit(Rank.DODGE, direction, theirs_mps + self.alone_mps(room_m))

    def fence_limits(
        self, fence: FenceSettings, zones: Zones | None, own: Motion
    ) -> Iterator[Limit]:
        speed_mps = math.hypot(*own.velocity_ned_mps) + 1
        reach_m = speed_mps * (RESPONSE_S + 1 + speed_mps / (2 * self.braking_mps2))
        for way, room_m in walls(fence, zones, own.position_ned_m, reach_m):
            room_m -= RESPONSE_S * dot(way, own.velocity_ned_mps)
            yield Limit(Rank.FENCE, way, self.alone_mps(room_m))

    def _passing(self, region: Region, own: Motion, offset: Vector) -> tuple[Vector, float] | None:
        """A drone whose course clears the region need not brake, as long as it keeps that side."""
        closing = _scaled(moved(own.velocity_ned_mps, region.velocity_ned_mps, -1))
        course = level(closing)
        if dot(offset, course) <= 1e-6:
            return None
        miss = moved(offset, course, -dot(offset, course) / dot(course, course))
        sides = [(0.0, 0.0, offset[2]), miss]
        for side in (moved(ZERO, each, 1 / math.hypot(*each)) for each in sides if any(each)):
            ends = (moved(end, own.position_ned_m, -1) for end in region[1:3])
            gap_m = min(dot(side, (north, east, offset[2])) for north, east, _ in ends)
            room_m = gap_m - region.spread_m * math.hypot(*side[:2]) - self.radius_m
            if room_m >= 0:
                return _scaled(side), room_m - RESPONSE_S * dot(side, closing)
        return None


def _scaled(vector: Vector) -> Vector:
    return vector[0], vector[1], vector[2] * VERTICAL_WORTH
