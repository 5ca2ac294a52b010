"""Ways round what is in the way. Each is bounded, and the guard may overrule any of them."""

import math
from collections.abc import Iterable

from onboard.base.geo import ZERO, Motion, Vector, capped, dot, level, moved
from onboard.control.layers import BERTH
from onboard.control.region import Region
from onboard.flight.spacing import VERTICAL_WORTH
from onboard.settings.flight import FlockSettings

STRANGER_DODGE = 0.7
"""In separations: how far all who are not founders can move a drone, by being dodged."""

_HORIZON_S = 3.0
_PASSES_S, _LEAST_SHARE = 4.0, 0.2
# A drone is stuck when the guard has taken most of a wish of this size away, for about this long.
_STUCK_MPS, _STUCK_S = 0.5, 2.0
# In separations. Nothing further off than this holds a drone back.
_BLOCKS_WITHIN = 3.0


def sidestep(
    flock: FlockSettings, own: Motion, claims: Iterable[Motion], most: float = STRANGER_DODGE
) -> Vector:
    """From the nearest claim on a collision course, so a hundred ghosts do no more than one.

    It moves the drone's place by `most` separations at most.
    """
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
            amount_m = min(3 * short, most) * flock.separation_m
            nearest_m = math.hypot(*offset)
            shift = moved(ZERO, away, amount_m / (math.hypot(*away) + 1e-9))
    return moved(ZERO, shift, flock.k_ref)


class Sidesteps:
    """Early, since the drones behind forbid a drone to brake for what it finds in its way."""

    def __init__(self, round_s: float) -> None:
        self._share = round_s / _PASSES_S
        self._tired = 0.0

    def velocity(
        self,
        own: Motion,
        flock: FlockSettings,
        claims: Iterable[Motion],
        regions: Iterable[Region],
        most_m: float,
    ) -> Vector:
        """What to add to the wish. `most_m` bounds the part that is for doubtful claims."""
        here, doubtful, believed = own.position_ned_m, [*claims], list[Motion]()
        for region in regions:
            if not region.guarded and region.ranks:
                nearest = Motion(moved(here, region.offset_m(here), 1), region.velocity_ned_mps)
                (believed if region.forces else doubtful).append(nearest)
        step = capped(sidestep(flock, own, doubtful), flock.k_ref * most_m) if doubtful else ZERO
        # A real stranger is soon past. What stays in the way is a ghost, and gets ever less.
        self._tired += (any(step) - self._tired) * self._share
        fresh = min(max(2 * (1 - self._tired), _LEAST_SHARE), 1.0)
        return moved(sidestep(flock, own, believed, BERTH) if believed else ZERO, step, fresh)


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
        self, wish: Vector, here: Vector, regions: Iterable[Region], separation_m: float
    ) -> Vector:
        """What to add to `wish`."""
        effort = 2 * self._stuck - 1
        if effort <= 0:
            return ZERO
        reach_m = _BLOCKS_WITHIN * separation_m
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
