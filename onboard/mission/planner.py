"""Fits transits and routes to one fleet: its fence, its width and its speed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, starmap

from onboard.base.geo import ZERO, LocalFrame, Motion, Origin, Vector
from onboard.flight.limits import inside
from onboard.flight.response import braking_mps2
from onboard.link.records.reasons import Reason, RefusalError, item_and_band, item_and_room
from onboard.route.abreast import Abreast, Limits, Sweep
from onboard.route.passes import Room
from onboard.route.track import Phase, Stop, Trajectory
from onboard.route.zones import Airspace, Point, Zones
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings
from onboard.settings.route import Route, Waypoint, Zone
from onboard.survey.surveyor import vote_s

# The rest of each limit is left for catching up and for dodging.
SHARE_OF_SPEED = 0.75
_SHARE_OF_CLIMB = 0.6
# The outermost drones sit this far out in the disc that a flock fills.
_OUTERMOST = 0.87
# For the flock's error on its target, and a drone's within the flock.
_ERROR_M = 2.0
# In separations, between the places of a line. Over √2, so that it can change its shape.
_GAP = 1.5
# Of the pace's own. Drones with places of their own need not wait for a flock to settle.
_SHARE_OF_BRAKING = 0.6


def room_m(flock: FlockSettings, drones: int) -> float:
    """How far from a fence the flock's centre must stay.

    The pull to the target balances the pushes in a disc of radius √(k_avoid (n - 1) / k_ref).
    """
    return _OUTERMOST * math.sqrt(flock.k_avoid * (drones - 1) / flock.k_ref) + _ERROR_M


@lru_cache(16)
def _airspace(zones: tuple[Zone, ...], origin: Origin, room_m: float, radius_m: float) -> Airspace:
    return Airspace(Zones(zones, LocalFrame(origin)) if zones else None, room_m, radius_m)


class Planner:
    """Its methods raise `RefusalError`. Drones with the same settings make the same tracks."""

    def __init__(self, settings: VehicleSettings) -> None:
        self.settings = settings
        self.frame = LocalFrame(settings.origin)
        self.top_speed_mps = SHARE_OF_SPEED * settings.limits.speed_mps
        self._climb_mps = _SHARE_OF_CLIMB * settings.limits.climb_mps
        self._transit_mps = min(settings.target.transit_mps, self.top_speed_mps)

    def airspace(self, route: Route | None) -> Airspace:
        """The fence of the vehicle file's own plan always holds, beside that of `route`."""
        settings, standing = self.settings, self.settings.target.route
        zones = dict.fromkeys(zone for each in (standing, route) if each for zone in each.zones)
        margin_m = settings.fence.margin_m
        room = room_m(settings.flock, route.drones) if route and route.drones else margin_m
        radius_m = settings.fence.radius_m - max(margin_m, room)
        return _airspace(tuple(zones), settings.origin, room, radius_m)

    def transit(self, start: Motion, place: Point, airspace: Airspace) -> Trajectory:
        """To a place near the fence, it goes only as far as `fence.margin_m` allows."""
        fence = self.settings.fence
        end = inside(fence, (*place, 0.0), fence.radius_m - airspace.radius_m)[:2]
        if math.hypot(*place) > fence.radius_m or not airspace.allows(end):
            raise RefusalError(Reason.PLACE_OUTSIDE)
        stops = self._way(start.position_ned_m, end, airspace, Phase.TRANSIT)
        return Trajectory(start, stops, self._climb_mps)

    def home(self, start: Motion, airspace: Airspace) -> Trajectory:
        return Trajectory(start, self._way_home(start.position_ned_m, airspace), self._climb_mps)

    def stay(self, start: Motion) -> Trajectory:
        return Trajectory(start, [Stop(start.position_ned_m, self._transit_mps)], self._climb_mps)

    def climb(self, start: Motion, height_m: float) -> Trajectory:
        """Only its height has a meaning."""
        floor_m, ceiling_m = self.settings.fence.floor_m, self.settings.fence.ceiling_m
        if not floor_m <= height_m <= ceiling_m:
            raise RefusalError(Reason.HEIGHT_OUTSIDE, item_and_band(0, floor_m, ceiling_m))
        vertical = Motion((0.0, 0.0, start.position_ned_m[2]), (0, 0, start.velocity_ned_mps[2]))
        return Trajectory(vertical, [Stop((0.0, 0.0, -height_m), self._climb_mps)], self._climb_mps)

    def route(self, start: Motion, route: Route, sweeps: Sequence[Sweep] = ()) -> Trajectory:
        """A transit to the first waypoint that has a place, then the plan's legs as drawn."""
        airspace, here = self.airspace(route), start.position_ned_m
        stops: list[Stop] = []
        on_route = False
        for waypoint in route.waypoints:
            position = self._position(waypoint, here, airspace)
            speed_mps = min(self._speed_mps(waypoint), self.top_speed_mps)
            if on_route and not airspace.allows_line(here[:2], position[:2]):
                detail = item_and_room(waypoint.item, airspace.room_m)
                raise RefusalError(Reason.LEG_CROSSES, detail)
            if waypoint.place_deg and not on_route:
                stops += self._way(here, position[:2], airspace, Phase.TRANSIT)[:-1]
                speed_mps, on_route = self._transit_mps, True
            tasks = waypoint.hold_s, waypoint.heading_deg, waypoint.actions, waypoint.lane
            stops.append(Stop(position, speed_mps, Phase.ROUTE, waypoint.item, *tasks))
            here = position
        # Planned even if it is not to be flown, since `home` must never be refused later.
        way_home = self._way_home(here, airspace)
        stops += way_home * route.ends_at_home
        if self.settings.flock.formation == "abreast":
            return Abreast(start, stops, sweeps, route.drones or 1, self._line_limits(airspace))
        return Trajectory(start, stops, self._climb_mps)

    def _line_limits(self, flock: Airspace) -> Limits:
        settings = self.settings
        one_m = min(2 * _ERROR_M, flock.room_m)
        one = Airspace(flock.zones, one_m, max(settings.fence.radius_m - one_m, flock.radius_m))
        room = Room(one, _GAP * settings.flock.separation_m)
        rate = _SHARE_OF_BRAKING * braking_mps2(settings.limits)
        return Limits(room, flock, self._climb_mps, rate, vote_s(settings))

    def slows(self, route: Route) -> bool:
        return max(map(self._speed_mps, route.waypoints)) > self.top_speed_mps

    def squeezes(self, route: Route, factor: float) -> bool:
        """Whether a flock that flies `factor` times as wide would touch the route's fence."""
        airspace = self.airspace(route)
        if factor <= 1 or airspace.zones is None:
            return False
        wide = Airspace(airspace.zones, (airspace.room_m - _ERROR_M) * factor + _ERROR_M, math.inf)
        places = [self.frame.to_ned(*w.place_deg, 0.0)[:2] for w in route.waypoints if w.place_deg]
        return not all(map(wide.allows, places)) or not all(
            starmap(wide.allows_line, pairwise(places))
        )

    def at_origin(self) -> Motion:
        return Motion((0.0, 0.0, -self.settings.flock.height_m), ZERO)

    def _speed_mps(self, waypoint: Waypoint) -> float:
        return waypoint.speed_mps or self.settings.target.speed_mps or self._transit_mps

    def _position(self, waypoint: Waypoint, before: Vector, airspace: Airspace) -> Vector:
        place, height_m, fence = before[:2], -before[2], self.settings.fence
        if waypoint.place_deg:
            place = self.frame.to_ned(*waypoint.place_deg, 0.0)[:2]
            if not airspace.allows(place):
                # Near the circle, fence.margin_m may be what is lacking.
                beyond = math.hypot(*place) > airspace.radius_m
                needed_m = fence.radius_m - airspace.radius_m if beyond else airspace.room_m
                raise RefusalError(Reason.ITEM_OUTSIDE, item_and_room(waypoint.item, needed_m))
        if waypoint.height_m is not None:
            height_m = waypoint.height_m - waypoint.above_sea * self.settings.origin.altitude_m
            if not fence.floor_m <= height_m <= fence.ceiling_m:
                detail = item_and_band(waypoint.item, fence.floor_m, fence.ceiling_m)
                raise RefusalError(Reason.ITEM_HEIGHT, detail)
        return (*place, -height_m)

    def _way_home(self, start: Vector, airspace: Airspace) -> list[Stop]:
        return self._way(start, airspace.nearest((0.0, 0.0)), airspace, Phase.HOME)

    def _way(self, start: Vector, end: Point, airspace: Airspace, phase: Phase) -> list[Stop]:
        corners = airspace.way(start[:2], end)
        if corners is None:
            raise RefusalError(Reason.NO_WAY)
        return [Stop((*corner, start[2]), self._transit_mps, phase) for corner in corners]
