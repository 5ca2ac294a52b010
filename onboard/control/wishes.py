"""Ways round what is in the way. Each is bounded, and the guard may overrule any of them."""

import math
from collections.abc import Iterable, Sequence

import shapely

from onboard.base.geo import ZERO, Motion, Vector, dot, level, moved
from onboard.control.region import Region
from onboard.flight.spacing import VERTICAL_WORTH, layer_m
from onboard.settings.flight import FlockSettings, LimitSettings

MOST_CLIMB = 1.25
"""In layers. No claim takes a drone further than this from the height that it should have."""
STRANGER_DODGE = 0.7
"""In separations: how far all who are not founders can move a drone, by being dodged."""
BERTH = 1.25
"""In separations. A drone that would pass nearer to an unguarded one goes over it."""

_HEIGHT_GAIN_PER_S = 1.5
_OVER = 1.1
# To get over a drone that is this many layers higher would mean crossing its height.
_TOO_HIGH = 0.7
_HORIZON_S = 3.0
# A drone is stuck when the guard has taken most of a wish of this size away, for about this long.
_STUCK_MPS, _STUCK_S = 0.5, 2.0


def no_lower_than(wish: Vector, own: Motion, down_m: float) -> Vector:
    return *wish[:2], min(wish[2], _HEIGHT_GAIN_PER_S * (down_m - own.position_ned_m[2]))


def no_higher_than(wish: Vector, own: Motion, down_m: float) -> Vector:
    return *wish[:2], max(wish[2], _HEIGHT_GAIN_PER_S * (down_m - own.position_ned_m[2]))


def passing_down_m(
    flock: FlockSettings,
    limits: LimitSettings,
    own: Motion,
    pace: Vector,
    regions: Iterable[Region],
) -> float:
    """The lowest that a drone may fly over what lies on its way; infinite if nothing does."""
    here, layer, lowest_m = own.position_ned_m, layer_m(flock), math.inf
    ahead_s = layer / limits.climb_mps + 1
    way = None
    for region in regions:
        top_m = region.start_ned_m[2]
        if region.guarded or region.above_m or here[2] - top_m > _TOO_HIGH * layer:
            continue
        way = way or shapely.LineString(
            [moved(*own, ahead_s)[:2], here[:2], moved(here, pace, ahead_s)[:2]]
        )
        line = shapely.LineString([region.start_ned_m[:2], region.end_ned_m[:2]])
        miss = (way.distance(line) - region.spread_m) / flock.separation_m
        if miss < BERTH:
            lowest_m = min(lowest_m, top_m - _OVER * layer * min((BERTH - miss) / (BERTH - 1), 1))
    return lowest_m


def sidestep(flock: FlockSettings, own: Motion, claims: Iterable[Motion]) -> Vector:
    """From the nearest claim on a collision course, so a hundred ghosts do no more than one."""
    nearest_m, shift = math.inf, ZERO
    for position, velocity in claims:
        north, east, down = moved(position, own.position_ned_m, -1)
        offset = (north, east, down * VERTICAL_WORTH)
        closing = level(moved(own.velocity_ned_mps, velocity, -1))
        closest_s = min(max(dot(offset, closing) / (dot(closing, closing) + 1e-6), 0), _HORIZON_S)
        miss = moved(offset, closing, -closest_s)
        short = BERTH - math.hypot(*miss) / flock.separation_m
        if short > 0 and math.hypot(*offset) < nearest_m:
            # Dead ahead, it turns right, as aircraft do.
            away = moved(moved(ZERO, level(miss), -1), _right_of(offset), 0.02)
            amount_m = min(3 * short, STRANGER_DODGE) * flock.separation_m
            nearest_m = math.hypot(*offset)
            shift = moved(ZERO, away, amount_m / (math.hypot(*away) + 1e-9))
    return moved(ZERO, shift, flock.k_ref)


class Detour:
    """A drone that the guard holds back turns right, and goes over or under what blocks it."""

    def __init__(self, own_id: int, round_s: float) -> None:
        self._own_id = own_id
        self._share = round_s / _STUCK_S
        self._stuck = 0.0

    def note(self, wish: Vector, allowed: Vector) -> None:
        """Both as seen from the flock."""
        wish = level(wish)
        stuck = dot(wish, wish) > _STUCK_MPS**2 and dot(allowed, wish) < dot(wish, wish) / 3
        self._stuck += (stuck - self._stuck) * self._share

    def velocity(
        self, wish: Vector, here: Vector, regions: Sequence[Region], reach_m: float
    ) -> Vector:
        """What to add to `wish`."""
        effort = 2 * self._stuck - 1
        if effort <= 0:
            return ZERO
        offsets = [(region.offset_m(here), region) for region in regions]
        ahead = [
            each
            for each in offsets
            if dot(each[0], level(wish)) > 0 and math.hypot(*each[0]) < reach_m
        ]
        if not ahead:
            return ZERO
        _, blocker = min(ahead, key=lambda each: math.hypot(*each[0]))
        below_m = blocker.start_ned_m[2] - here[2]
        climbs = below_m > 0 if abs(below_m) > 0.5 else self._own_id < blocker.id
        climbs = climbs if blocker.guarded else not blocker.above_m
        north, east, _ = _right_of(wish)
        down = math.hypot(north, east) * (-1 if climbs else 1)
        return moved(ZERO, (north, east, 2 * down), effort)


def _right_of(direction: Vector) -> Vector:
    return -direction[1], direction[0], 0.0
