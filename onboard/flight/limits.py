"""The fence, speed and acceleration limits. They are applied last, so nothing can undo them."""

import math

from onboard.base.geo import ZERO, Vector, capped, moved
from onboard.settings.flight import LimitSettings
from onboard.settings.mission import FenceSettings

# Speed towards the fence is at most this times the distance left.
_APPROACH_PER_S = 0.5
# PX4's velocity integrator carries a drone about 1.5 m past where it is told to stop.
_OVERSHOOT_M = 2.0
# GNSS wanders, so a drone that rests on the fence has not breached it.
_BREACH_M = 2.0


def inside(fence: FenceSettings, position_ned_m: Vector, margin_m: float = 0.0) -> Vector:
    """The nearest point that is in the height band, and `margin_m` inside the circle."""
    north, east, _ = capped((*position_ned_m[:2], 0.0), fence.radius_m - margin_m)
    return north, east, min(max(position_ned_m[2], -fence.ceiling_m), -fence.floor_m)


def has_breached(fence: FenceSettings, position_ned_m: Vector) -> bool:
    return math.dist(position_ned_m, inside(fence, position_ned_m)) > _BREACH_M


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


def limited(
    limits: LimitSettings,
    fence: FenceSettings,
    position_ned_m: Vector | None,
    wanted: Vector,
    previous: Vector,
    round_s: float,
) -> Vector:
    """The setpoint to send after `previous`. It is finite whatever `wanted` is."""
    if position_ned_m is not None:
        wanted = within_fence(fence, position_ned_m, wanted)
    if not math.isfinite(math.hypot(*wanted)):
        wanted = ZERO
    change = moved(within_speed(limits, wanted), previous, -1)
    return moved(previous, capped(change, limits.acceleration_mps2 * round_s), 1)
