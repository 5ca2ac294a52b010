"""Uses height to keep clear of drones that cannot be talked to.

A drone that is cut off from the flock drops one layer. The flock passes one layer above any drone
that is silent or that PX4 has stopped. Whatever a neighbour claims, no drone climbs more than
`MOST_CLIMB` layers above the height that it should have.
"""

import math
from collections.abc import Iterable

from onboard.base.geo import Motion, Vector, moved
from onboard.control.silent import Column
from onboard.flight.spacing import layer_m
from onboard.settings.flight import FlockSettings

MOST_CLIMB = 1.25
NEWCOMERS_CLIMB = 0.5

_GAIN_PER_S = 1.5
# Long enough to climb a layer, and fine enough not to step over a column.
_LOOK_AHEAD_S = [0.5 * step for step in range(8)]
# The climb fades out between the separation and this much more, which is inside the distance at
# which neighbours settle. So a hovering flock stays nearly level around a silent drone.
_FADE = 0.25
# To get over a drone that is this many layers higher would mean crossing its height.
_TOO_HIGH = 0.7
# A drone without a position may drift under any of the flock, but it sinks as it goes.
_OVER_A_DRIFTER = 0.5


def passing_down_m(flock: FlockSettings, own: Motion, columns: Iterable[Column]) -> float:
    """The lowest that a drone may fly over what lies on its way; infinite if nothing does."""
    lowest_m, layer = math.inf, layer_m(flock)
    edge_m = flock.separation_m * (1 + _FADE)
    speed_mps = math.hypot(*own.velocity_ned_mps)
    for column in columns:
        top_m = column.start_ned_m[2]
        reach_m = edge_m + (speed_mps + math.hypot(*column.velocity_ned_mps)) * _LOOK_AHEAD_S[-1]
        if own.position_ned_m[2] - top_m > _TOO_HIGH * layer:
            continue
        distance_m = column.distance_m(own.position_ned_m, 0.0)
        if column.drift_m and distance_m < column.drift_m + edge_m:
            lowest_m = min(lowest_m, top_m - _OVER_A_DRIFTER * layer)
        if distance_m > reach_m:
            continue
        miss_m = min(column.distance_m(moved(*own, ahead_s), ahead_s) for ahead_s in _LOOK_AHEAD_S)
        if miss_m < edge_m:
            share = min((edge_m - miss_m) / (_FADE * flock.separation_m), 1)
            lowest_m = min(lowest_m, top_m - share * layer)
    return lowest_m


def no_lower_than(wanted: Vector, own: Motion, down_m: float) -> Vector:
    return *wanted[:2], min(wanted[2], _GAIN_PER_S * (down_m - own.position_ned_m[2]))


def no_higher_than(wanted: Vector, own: Motion, down_m: float) -> Vector:
    return *wanted[:2], max(wanted[2], _GAIN_PER_S * (down_m - own.position_ned_m[2]))
