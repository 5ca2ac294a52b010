"""The fence, speed and acceleration limits. They are applied last, so nothing can undo them."""

import math

from onboard.base.geo import ZERO, Vector, capped, moved
from onboard.route.zones import Zones
from onboard.settings.flight import LimitSettings
from onboard.settings.mission import FenceSettings

# Speed towards the fence is at most this times the distance left.
_APPROACH_PER_S = 0.5
# PX4's velocity integrator carries a drone about 1.5 m past where it is told to stop.
_OVERSHOOT_M = 2.0
# GNSS wanders, so a drone that rests on the fence has not breached it.
_BREACH_M = 2.0
_SLIDES = 8


def inside(
    fence: FenceSettings, position_ned_m: Vector, margin_m: float = 0.0, zones: Zones | None = None
) -> Vector:
    """The nearest point that is in the height band, and `margin_m` inside the circle and zones."""
    north, east, _ = capped((*position_ned_m[:2], 0.0), fence.radius_m - margin_m)
    if zones:
        north, east = zones.nearest((north, east), margin_m)
    return north, east, min(max(position_ned_m[2], -fence.ceiling_m), -fence.floor_m)


def has_breached(fence: FenceSettings, position_ned_m: Vector, zones: Zones | None = None) -> bool:
    return math.dist(position_ned_m, inside(fence, position_ned_m, 0.0, zones)) > _BREACH_M


def within_speed(limits: LimitSettings, velocity_ned_mps: Vector) -> Vector:
    north, east, _ = capped((*velocity_ned_mps[:2], 0.0), limits.speed_mps)
    return north, east, min(max(velocity_ned_mps[2], -limits.climb_mps), limits.climb_mps)


def within_fence(fence: FenceSettings, position_ned_m: Vector, velocity_ned_mps: Vector) -> Vector:
    """Slow towards the fence, and head back from beyond it."""
    north_m, east_m, down_m = position_ned_m
    north, east, down = velocity_ned_mps
    distance_m = math.hypot(north_m, east_m)
    if distance_m > 0:
        outward = (north * north_m + east * east_m) / distance_m
        left_m = fence.radius_m - _OVERSHOOT_M - distance_m
        excess = max(outward - _APPROACH_PER_S * left_m, 0)
        north, east = north - excess * north_m / distance_m, east - excess * east_m / distance_m
    down = min(down, _APPROACH_PER_S * (-down_m - fence.floor_m))
    return north, east, max(down, -_APPROACH_PER_S * (fence.ceiling_m + down_m))


def within_zones(zones: Zones, position_ned_m: Vector, velocity_ned_mps: Vector) -> Vector:
    """Slide along the edges of a plan's fence, and take the shortest way out of a no-fly zone."""
    place = position_ned_m[:2]
    if not zones.allows(place):
        way_out = moved((*zones.nearest(place, _OVERSHOOT_M), 0.0), (*place, 0.0), -1)
        return (*moved(ZERO, way_out, _APPROACH_PER_S)[:2], velocity_ned_mps[2])
    north, east, down = velocity_ned_mps
    walls = zones.walls_near(place, _OVERSHOOT_M + math.hypot(north, east) / _APPROACH_PER_S)
    # In a sharp corner, sliding along one edge runs into the other.
    for distance_m, (to_north, to_east) in walls * _SLIDES:
        closing = north * to_north + east * to_east
        excess = max(closing - _APPROACH_PER_S * (distance_m - _OVERSHOOT_M), 0)
        north, east = north - excess * to_north, east - excess * to_east
    return north, east, down


def limited(
    limits: LimitSettings,
    fence: FenceSettings,
    position_ned_m: Vector | None,
    wanted: Vector,
    previous: Vector,
    round_s: float,
    zones: Zones | None = None,
) -> Vector:
    """The setpoint to send after `previous`. It is finite whatever `wanted` is."""
    if position_ned_m is not None:
        wanted = within_fence(fence, position_ned_m, wanted)
    if not math.isfinite(math.hypot(*wanted)):
        wanted = ZERO
    if position_ned_m is not None and zones:
        wanted = within_zones(zones, position_ned_m, within_speed(limits, wanted))
    change = moved(within_speed(limits, wanted), previous, -1)
    return moved(previous, capped(change, limits.acceleration_mps2 * round_s), 1)
