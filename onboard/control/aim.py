"""What a drone would do with nothing in its way: flock, hold, or make for a spot of its own."""

import math
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, capped, level, moved
from onboard.control.controller import Body, View
from onboard.control.law import Law, is_defended
from onboard.control.lookout import PATH_ID, Traffic
from onboard.control.reynolds import flock_radius_m, shares
from onboard.control.voting import AT_REST_MPS, Voter
from onboard.flight.limits import inside
from onboard.flight.response import stopping_point
from onboard.flight.spacing import layer_m, top_speed_mps
from onboard.link.records.condition import Condition, Quality
from onboard.link.records.status import State
from onboard.route.zones import Zones
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings
from onboard.settings.mission import FenceSettings

_HOLD_GAIN_PER_S = 0.6
# A held drone has got out of the flock's way by then, unless a false claim carries it along.
_STOPS_S = 12.0
# In layers. A drone that is further than this from the flock's height was not flying at it.
_DISPLACED = 2.5
# How much faster than its place a drone flies to reach it.
_JOINING_MPS = 4.0


def leash_m(flock: FlockSettings, neighbours: int) -> float:
    """No claim moves a drone further than this from the goal."""
    return max(flock_radius_m(flock, neighbours), 2 * flock.separation_m)


class Line(NamedTuple):
    """A formation in which this drone has a place."""

    centre: Motion
    on_lane: bool


class Course(NamedTuple):
    """What the navigator wants."""

    state: State
    goal: Motion | None
    own_spot: bool
    """The goal is this drone's alone, and not the flock's centre."""
    fence: FenceSettings
    zones: Zones | None = None
    line: Line | None = None
    """Then `goal` is this drone's place in it."""


class Aim(NamedTuple):
    wish: Vector
    centre: Motion
    leash_m: float
    """How far from `centre` the drone may go to dodge."""
    own_place: bool = True
    """Reynolds's drones have none, so they never need to get past each other."""
    placed: bool = True
    """False while it brakes, when it has no place to bound its dodging of ghosts."""


class Aiming:
    def __init__(self, settings: VehicleSettings, voter: Voter) -> None:
        self.law = Law(settings)
        self._settings = settings
        self._voter = voter
        self._defended = is_defended(settings)
        self.reset()

    def reset(self) -> None:
        self._anchor: Vector | None = None
        self._level_m: float | None = None
        self._held_s = math.inf

    def aim(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        course: Course,
        traffic: Traffic,
        condition: Condition,
    ) -> Aim:
        """It also casts this round's vote."""
        goal, voter, here = course.goal, self._voter, own.position_ned_m
        if goal and course.own_spot:
            self.reset()
            voter.leave()
            way = moved(goal.position_ned_m, here, -1)
            return Aim(moved(ZERO, way, flock.k_ref), goal, flock.separation_m)
        if goal and course.state is State.FLOCKING and not self.law.fault:
            self._anchor, self._level_m, self._held_s = None, goal.position_ned_m[2], math.inf
            if course.line:
                aim = self._keep_place(own, flock, goal, course.line, traffic, condition)
            else:
                aim = self._flock(time_s, own, flock, goal, traffic, cut_off=condition.cut_off)
            leaving = condition.cut_off or condition.quality is not Quality.GOOD
        else:
            self._held_s = min(self._held_s, time_s)
            overdue = time_s - self._held_s > _STOPS_S
            if condition.cut_off:
                voter.hold_alone(time_s, own, goal)
            else:
                voter.hold(own, traffic.aircraft, overdue=overdue)
            leaving = condition.cut_off and voter.pace.speed_mps > 0
            self._anchor = None if leaving else self._anchor
            aim = self._hold(own, flock, course, overdue=overdue)
        if not leaving:
            return aim
        # A drone that cannot see, or cannot be seen, only keeps the pace while it drops.
        pace, level_m = voter.pace.velocity_ned_mps, aim.centre.position_ned_m[2]
        centre = Motion((*here[:2], level_m), pace)
        return Aim((*pace[:2], aim.wish[2]), centre, flock.separation_m, placed=False)

    def _flock(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        goal: Motion,
        traffic: Traffic,
        *,
        cut_off: bool,
    ) -> Aim:
        settings, target_id = self._settings, self._settings.target.system_id or PATH_ID
        heard, newcomers = [], []
        others = [Body(target_id, *traffic.target)] if traffic.target else []
        for each in (*traffic.aircraft, *traffic.vanished):
            if each.steers and not each.silent:
                heard.append(Body(each.id, *each.motion(time_s)))
                newcomers += [] if each.founder else [each.id]
                if each.takes_off:
                    arrives = (*each.claim.position_ned_m[:2], own.position_ned_m[2])
                    others.append(Body(each.id, arrives, ZERO))
            elif each.silent and each.founder and not each.doubt and each.keeps_place(time_s):
                others.append(Body(each.id, *each.place(time_s, self._voter.pace)))
        own_body, target = Body(settings.system_id, *own), Body(target_id, *goal)
        view = View(time_s, own_body, target, sorted(heard), frozenset(newcomers))
        wish = self.law.velocity(view, flock, others)

        centre = goal if flock.feed_forward else Motion(moved(*goal, -1 / flock.k_ref), goal[1])
        radius_m = leash_m(flock, shares(view) + len(others)) if self._defended else math.inf
        if flock.controller:
            way, near_m = level(moved(centre.position_ned_m, own.position_ned_m, -1)), radius_m
        else:
            # Reynolds's wish says how far the drone is from its place.
            way = level(moved(ZERO, moved(wish, goal.velocity_ned_mps, -1), 1 / flock.k_ref))
            near_m = flock.separation_m
        beyond_m = ZERO if cut_off else moved(way, capped(way, near_m), -1)
        top_mps = top_speed_mps(settings, traffic.delay_s)
        self._voter.follow(goal, beyond_m, top_mps)
        if top_mps < top_speed_mps(settings, 0.0):
            wish = (*capped(level(wish), top_mps + AT_REST_MPS)[:2], wish[2])
        return Aim(wish, centre, radius_m, own_place=bool(flock.controller))

    def _keep_place(
        self,
        own: Motion,
        flock: FlockSettings,
        place: Motion,
        line: Line,
        traffic: Traffic,
        condition: Condition,
    ) -> Aim:
        way, radius_m = moved(place.position_ned_m, own.position_ned_m, -1), leash_m(flock, 0)
        beyond_m = ZERO if condition.cut_off else level(moved(way, capped(way, radius_m), -1))
        top_mps = top_speed_mps(self._settings, traffic.delay_s)
        self._voter.follow(line.centre, beyond_m, top_mps)
        wish = moved(place.velocity_ned_mps, capped(way, _JOINING_MPS / flock.k_ref), flock.k_ref)
        if top_mps < top_speed_mps(self._settings, 0.0):
            wish = (*capped(level(wish), top_mps + AT_REST_MPS)[:2], wish[2])
        return Aim(wish, place, radius_m)

    def _hold(self, own: Motion, flock: FlockSettings, course: Course, *, overdue: bool) -> Aim:
        """Brake as the guard allows, and hold the place where that ends."""
        here, speed_mps = own.position_ned_m, math.hypot(*own.velocity_ned_mps[:2])
        if self._level_m is None or abs(self._level_m - here[2]) > _DISPLACED * layer_m(flock):
            self._level_m = here[2]
        if self._anchor is None and (speed_mps < AT_REST_MPS or overdue):
            stop = (*stopping_point(own)[:2], self._level_m)
            self._anchor = inside(course.fence, stop, zones=course.zones)
        anchor = self._anchor or (*here[:2], self._level_m)
        wish = moved(ZERO, moved(anchor, here, -1), _HOLD_GAIN_PER_S)
        return Aim(wish, Motion(anchor, ZERO), 2 * flock.separation_m, placed=bool(self._anchor))
