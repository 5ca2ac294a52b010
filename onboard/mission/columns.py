"""Who is above or below a place. PX4's takeoff, Land and Return fly straight through that air."""

import cmath
import math
from collections import Counter
from collections.abc import Sequence

from onboard.base.geo import Vector
from onboard.control.layers import BERTH
from onboard.control.region import Region
from onboard.flight.limits import inside
from onboard.flight.spacing import TOLERANCE_M
from onboard.route.zones import Zones
from onboard.settings import VehicleSettings

# A neighbour within this of our height is beside us, and not above or below.
LEVEL_M = 1.5
# Drones may have been set down closer together than they fly.
_PARKED_M = 2.0
# An honest drone does not follow another from one landing place to the next.
_MOST_FOLLOWED = 3
_RINGS, _PER_RING = 6, 12
_NEWCOMERS = 0


class Columns:
    def __init__(self, settings: VehicleSettings) -> None:
        self.regions: Sequence[Region] = ()
        self._parked: Sequence[Vector] = ()
        self._settings = settings
        self._displaced_by: Counter[int] = Counter()

    def update(self, regions: Sequence[Region], parked: Sequence[Vector]) -> None:
        self.regions, self._parked = regions, parked

    def forgive(self) -> None:
        self._displaced_by.clear()

    def below(self, place: Vector) -> set[int]:
        """Those in the way of a landing from `place`."""
        ids = {_key(each) for each in self._near(place) if each.offset_m(place)[2] > -LEVEL_M}
        if any(math.dist(place[:2], each[:2]) < _PARKED_M for each in self._parked):
            ids.add(_NEWCOMERS)
        return ids

    def under(self, place: Vector) -> set[int]:
        """The same, without those that are level with it."""
        return {
            _key(each) for each in self._near(place) if each.start_ned_m[2] > place[2] + LEVEL_M
        }

    def over(self, place: Vector) -> set[int]:
        """Those in the way of a climb from `place`, other than drones that are taking off."""
        higher = (each for each in self._near(place) if each.start_ned_m[2] < place[2] - LEVEL_M)
        return {_key(each) for each in higher if not each.above_m}

    def believed(self, ids: set[int]) -> set[int]:
        return {k for k in ids if self._displaced_by[k] < _MOST_FOLLOWED}

    def elsewhere(self, near: Vector, blockers: set[int], zones: Zones | None) -> Vector:
        """The nearest place that is well clear of everyone, in the air or on the ground."""
        self._displaced_by.update(blockers)
        step_m = self._settings.flock.separation_m

        def room_m(place: Vector) -> float:
            gaps_m = [math.hypot(*each.offset_m(place)[:2]) for each in self.regions]
            gaps_m += [math.dist(place[:2], each[:2]) for each in self._parked]
            return min([*gaps_m, BERTH * step_m + 2 * TOLERANCE_M])

        # Each drone starts its rings in a direction of its own, so two seldom choose alike.
        turns = [self._settings.system_id + k * math.tau / _PER_RING for k in range(_PER_RING)]
        steps = (cmath.rect(ring * step_m, turn) for ring in range(1, _RINGS + 1) for turn in turns)
        places = ((near[0] + step.real, near[1] + step.imag, near[2]) for step in steps)
        fenced = (inside(self._settings.fence, place, step_m, zones) for place in places)
        return (*max(fenced, key=room_m)[:2], near[2])

    def _near(self, place: Vector) -> list[Region]:
        separation_m = self._settings.flock.separation_m
        return [
            each
            for each in self.regions
            if math.hypot(*each.offset_m(place)[:2])
            < (separation_m - TOLERANCE_M if each.guarded or each.above_m else BERTH * separation_m)
        ]


def _key(region: Region) -> int:
    """One radio can be any number of newcomers, so they count as one."""
    return region.id if region.forces else _NEWCOMERS
