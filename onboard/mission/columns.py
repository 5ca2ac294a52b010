"""Who is above or below a place. PX4's takeoff, Land and Return fly straight through that air."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Sequence

from onboard.base.geo import ZERO, Vector
from onboard.control.layers import BERTH
from onboard.control.region import Region
from onboard.flight.limits import inside
from onboard.flight.spacing import TOLERANCE_M
from onboard.route.zones import Zones
from onboard.settings import VehicleSettings

LEVEL_M = 1.5
"""A neighbour within this of our height is beside us, and not above or below."""
# Drones may have been set down closer together than they fly.
_PARKED_M = 2.0
# An honest drone does not follow another from one landing place to the next.
_MOST_FOLLOWED = 3
# In separations. Anything nearer may be what holds a drone back.
_HOLDS_BACK = 1.5
_RINGS, _PER_RING = 6, 12
# One radio can be any number of newcomers, so they are also counted as one.
_NEWCOMERS = 0


class Columns:
    def __init__(self, settings: VehicleSettings) -> None:
        self.regions: Sequence[Region] = ()
        self._parked: Sequence[tuple[int, Vector]] = ()
        self._settings = settings
        self._displaced_by: Counter[int] = Counter()

    def update(self, regions: Sequence[Region], parked: Sequence[tuple[int, Vector]]) -> None:
        """`parked` are the ids and the places of those that are on the ground."""
        self.regions, self._parked = regions, parked

    def forgive(self) -> None:
        self._displaced_by.clear()

    def under(self, place: Vector) -> list[Region]:
        """Those in the way of a landing from `place`."""
        return [each for each in self._near(place) if each.start_ned_m[2] > place[2] + LEVEL_M]

    def over(self, place: Vector) -> list[Region]:
        """Those in the way of a climb from `place`, other than drones that climb themselves."""
        higher = (each for each in self._near(place) if each.start_ned_m[2] < place[2] - LEVEL_M)
        return [each for each in higher if not each.above_m]

    def parked_at(self, place: Vector) -> list[Region]:
        near = ((k, at) for k, at in self._parked if math.dist(place[:2], at[:2]) < _PARKED_M)
        return [Region(k, at, at, ZERO, ()) for k, at in near]

    def between(self, here: Vector, place: Vector) -> list[Region]:
        """Those that may be keeping a drone from `place`."""
        reach_m = _HOLDS_BACK * self._settings.flock.separation_m
        return self._near(place) + [e for e in self.regions if e.distance_m(here) < reach_m]

    def believed(self, blockers: Iterable[Region]) -> list[Region]:
        """Without those that have followed this drone about."""
        counts = self._displaced_by
        return [e for e in blockers if all(counts[k] < _MOST_FOLLOWED for k in _keys(e))]

    def elsewhere(self, near: Vector, blockers: Iterable[Region], zones: Zones | None) -> Vector:
        """The nearest place that is well clear of everyone, in the air or on the ground."""
        self._displaced_by.update({key for each in blockers for key in _keys(each)})
        step_m = self._settings.flock.separation_m

        def room_m(place: Vector) -> float:
            gaps_m = [math.hypot(*each.offset_m(place)[:2]) for each in self.regions]
            gaps_m += [math.dist(place[:2], at[:2]) for _, at in self._parked]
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


def _keys(region: Region) -> tuple[int, ...]:
    return (region.id,) if region.forces else (region.id, _NEWCOMERS)
