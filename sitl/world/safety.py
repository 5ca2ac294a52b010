"""Two limits that the truth is held to, in a simulated flight and in a rehearsal alike."""

import math

from onboard.base.geo import Vector
from onboard.link.records.status import State
from onboard.route.zones import Zones
from onboard.settings.mission import FenceSettings

TOO_CLOSE_M = 1.5
# GNSS wanders, so a drone that rests on the fence has not crossed it.
BREACH_M = 2.0


def beyond_fence_m(
    fence: FenceSettings,
    zones: Zones | None,
    position_ned_m: Vector,
    state: State,
    *,
    landing: bool,
) -> float:
    """How far outside. PX4 takes off, returns and lands through the limits on height."""
    north_m, east_m, down_m = position_ned_m
    beyond_m = max(math.hypot(north_m, east_m) - fence.radius_m, 0.0)
    if zones:
        beyond_m = max(beyond_m, math.dist((north_m, east_m), zones.nearest((north_m, east_m))))
    if state in (State.FLOCKING, State.HOLDING):
        beyond_m = max(
            beyond_m, -down_m - fence.ceiling_m, 0 if landing else fence.floor_m + down_m
        )
    return beyond_m


def too_close(one: int, other: int, gap_m: float, time_s: float) -> str:
    return f"Drones {one} and {other} came within {gap_m:.2f} m of each other at {time_s:.1f} s."


def crossed_fence(drone: int, beyond_m: float, time_s: float) -> str:
    return f"Drone {drone} was {beyond_m:.1f} m outside the fence at {time_s:.1f} s."
