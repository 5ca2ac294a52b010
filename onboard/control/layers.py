"""Height is the free room. A drone that leaves the flock drops, and the flock passes over it."""

import math
from collections.abc import Iterable

from onboard.base.geo import Motion, Vector, moved
from onboard.control.aim import Aim
from onboard.control.region import Region
from onboard.flight.spacing import layer_m
from onboard.link.records.condition import Condition, Quality
from onboard.settings.flight import FlockSettings, LimitSettings

MOST_CLIMB = 1.25
"""In layers. No claim takes a drone further than this from the height that it should have."""
BERTH = 1.25
"""In separations. A drone that would pass nearer to an unguarded one goes over it."""

# In layers. A drone that is losing its position passes those that are cut off.
_FAILING_DEPTH, _CUT_OFF_DEPTH, _RESET_DEPTH = 2.0, 1.0, 0.5
# An estimator reset over this share of the separation may have put a drone in another's place.
_LARGE_RESET = 0.4
_GAIN_PER_S = 1.5
_OVER = 1.1
# To get over a drone that is this many layers higher would mean crossing its height.
_TOO_HIGH = 0.7
# A drone has come back to its own height within this time.
_RETURNS_S = 8.0
_CONTENT_MPS = 0.2


def depth_of(flock: FlockSettings, condition: Condition) -> float:
    """How many layers below the flock this drone belongs."""
    if condition.quality is not Quality.GOOD:
        return _FAILING_DEPTH
    if condition.cut_off:
        return _CUT_OFF_DEPTH
    reset = math.hypot(*condition.reset_ne_m) > _LARGE_RESET * flock.separation_m
    return _RESET_DEPTH if reset else 0.0


class Layers:
    def __init__(self, limits: LimitSettings) -> None:
        self._limits = limits
        self._from_level_m = 0.0
        """Where the drone was, below the goal, before it began to drop or climb."""
        self._content_m = 0.0
        """The same, when it was last at the height that it wished for."""
        self._used_s = -math.inf

    def sink_mps(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        aim: Aim,
        depth: float,
        pace: Vector,
        regions: Iterable[Region],
    ) -> float:
        """The vertical part of the wish, with the drop or the climb that is called for."""
        down_m, level_m, layer = own.position_ned_m[2], aim.centre.position_ned_m[2], layer_m(flock)
        if time_s - self._used_s > _RETURNS_S:
            self._from_level_m = down_m - level_m
            if aim.own_place and abs(aim.wish[2] - aim.centre.velocity_ned_mps[2]) < _CONTENT_MPS:
                self._content_m = self._from_level_m
        start_m, sink_mps = level_m + self._from_level_m, aim.wish[2]
        if depth:
            sink_mps = max(sink_mps, _GAIN_PER_S * (start_m + depth * layer - down_m))
        if depth < _FAILING_DEPTH:
            # The flock passes over where it last heard a drone, so one that is cut off stays down.
            highest_m = level_m + self._content_m * aim.own_place - MOST_CLIMB * layer
            highest_m = start_m if depth == _CUT_OFF_DEPTH else highest_m
            over_m = max(self._passing_down_m(flock, own, pace, regions), highest_m)
            sink_mps = min(sink_mps, _GAIN_PER_S * (over_m - down_m))
        if sink_mps != aim.wish[2]:
            self._used_s = time_s
        return sink_mps

    def _passing_down_m(
        self, flock: FlockSettings, own: Motion, pace: Vector, regions: Iterable[Region]
    ) -> float:
        """The lowest that a drone may fly over what lies on its way; infinite if nothing does."""
        here, layer, lowest_m = own.position_ned_m, layer_m(flock), math.inf
        ahead_s = layer / self._limits.climb_mps + 1
        for region in regions:
            top_m = region.start_ned_m[2]
            if region.guarded or region.above_m or here[2] - top_m > _TOO_HIGH * layer:
                continue
            ends = (moved(here, velocity, ahead_s) for velocity in (own.velocity_ned_mps, pace))
            miss = min(region.miss_m(here, end) for end in ends) / flock.separation_m
            if miss < BERTH:
                lowest_m = min(
                    lowest_m, top_m - _OVER * layer * min((BERTH - miss) / (BERTH - 1), 1)
                )
        return lowest_m
