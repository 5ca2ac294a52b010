"""The fence and the speed limit."""

import math
from collections.abc import Iterator

from onboard.base.geo import ZERO, Vector, capped, level, moved
from onboard.route.zones import Zones
from onboard.settings.flight import LimitSettings
from onboard.settings.mission import FenceSettings

# A drone aims to stay this far inside, since a gust carries it past where it is told to stop.
_INSET_M = 1.5
# GNSS wanders, so a drone that rests on the fence has not breached it.
_BREACH_M = 2.0


def inside(
    fence: FenceSettings, position_ned_m: Vector, margin_m: float = 0.0, zones: Zones | None = None
) -> Vector:
    """The nearest point that is in the height band, and `margin_m` inside the circle and zones."""
    north, east, _ = capped(level(position_ned_m), fence.radius_m - margin_m)
    if zones:
        north, east = zones.nearest((north, east), margin_m)
    return north, east, min(max(position_ned_m[2], -fence.ceiling_m), -fence.floor_m)


def has_breached(fence: FenceSettings, position_ned_m: Vector, zones: Zones | None = None) -> bool:
    return math.dist(position_ned_m, inside(fence, position_ned_m, 0.0, zones)) > _BREACH_M


def within_speed(limits: LimitSettings, velocity_ned_mps: Vector) -> Vector:
    north, east, _ = capped(level(velocity_ned_mps), limits.speed_mps)
    return north, east, min(max(velocity_ned_mps[2], -limits.climb_mps), limits.climb_mps)


def walls(
    fence: FenceSettings, zones: Zones | None, position_ned_m: Vector, within_m: float
) -> Iterator[tuple[Vector, float]]:
    """The way out through each edge, and the room left before it, which is negative beyond it."""
    north_m, east_m, down_m = position_ned_m
    yield (0.0, 0.0, 1.0), -down_m - fence.floor_m
    yield (0.0, 0.0, -1.0), fence.ceiling_m + down_m
    if distance_m := math.hypot(north_m, east_m):
        outward = (north_m / distance_m, east_m / distance_m, 0.0)
        yield outward, fence.radius_m - _INSET_M - distance_m
    if zones is None:
        return
    if zones.allows((north_m, east_m)):
        for distance_m, (north, east) in zones.walls_near((north_m, east_m), within_m + _INSET_M):
            yield (north, east, 0.0), distance_m - _INSET_M
        return
    way_in = moved((*zones.nearest((north_m, east_m), _INSET_M), down_m), position_ned_m, -1)
    if distance_m := math.hypot(*way_in):
        yield moved(ZERO, way_in, -1 / distance_m), -distance_m
