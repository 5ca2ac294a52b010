"""From the flight state, the goal and the traffic to one setpoint: a wish, and then the guard."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, capped, dot, level, moved
from onboard.control import wishes
from onboard.control.controller import Body, View
from onboard.control.guard import Limit, Rank, guard
from onboard.control.law import Law, is_defended
from onboard.control.lookout import Traffic
from onboard.control.region import Clearance, Region
from onboard.control.reynolds import flock_radius_m, shares
from onboard.control.voting import AT_REST_MPS, STOPS_S, Voter
from onboard.flight.limits import inside, within_speed
from onboard.flight.response import Correction, braking_mps2, stopping_point
from onboard.flight.situation import Situation
from onboard.flight.spacing import Spacing, layer_m, top_speed_mps
from onboard.link.records.condition import Condition, Quality
from onboard.link.records.status import State, Trouble
from onboard.route.zones import Zones
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings
from onboard.settings.mission import FenceSettings

_HOLD_GAIN_PER_S = 0.6
_HANDING_OVER = (State.PARKING, State.RETURNING, State.LANDING)
_PATH_ID = 254
# In layers below the flock. A drone that is losing its position passes those that are cut off.
_FAILING_DEPTH, _CUT_OFF_DEPTH, _RESET_DEPTH = 2.0, 1.0, 0.5
# An estimator reset over this share of the separation may have put a drone in another's place.
_LARGE_RESET = 0.4
# The guard is cornered when it has missed a limit by this much, for this long.
_CORNERED_MPS, _CORNERED_S = 0.5, 1.0


def leash_m(flock: FlockSettings, neighbours: int) -> float:
    """No claim moves a drone further than this from the goal."""
    return max(flock_radius_m(flock, neighbours), 2 * flock.separation_m)


class Course(NamedTuple):
    """What the navigator wants."""

    state: State
    goal: Motion | None
    own_spot: bool
    """The goal is this drone's alone, and not the flock's centre."""
    fence: FenceSettings
    zones: Zones | None = None


class _Aim(NamedTuple):
    wish: Vector
    centre: Motion
    leash_m: float
    """How far from `centre` the drone may go to dodge."""
    passes_anyone: bool = True


class Steering:
    def __init__(self, settings: VehicleSettings, start_ned_mps: Vector = ZERO) -> None:
        """A study may start it in a flock that is already moving."""
        self.law = Law(settings)
        self.voter = Voter(settings, start_ned_mps)
        self.regions: list[Region] = []
        """Where the other aircraft may be."""
        self.troubles = Trouble(0)
        self._settings = settings
        self._round_s = 1 / settings.rate_hz
        self._spacing = Spacing(settings)
        self._correction = Correction(self._round_s)
        self._detour = wishes.Detour(settings.system_id, self._round_s)
        self._anchor: Vector | None = None
        self._held_s = math.inf
        self._level_m: float | None = None
        """The height that this drone has when nothing is in its way."""
        self._previous = start_ned_mps
        self._met_s = 0.0

    def setpoint(
        self, now: Situation, course: Course, traffic: Traffic, condition: Condition
    ) -> Vector | None:
        """None means silence, which leaves the vehicle to PX4."""
        state, own, pace = course.state, now.own, self.voter.pace
        flying = state in (State.FLOCKING, State.HOLDING) or (
            state in _HANDING_OVER and now.vehicle.offboard
        )
        accuracy_m = condition.accuracy_m if condition.quality is Quality.GOOD else None
        speed_mps = max(pace.speed_mps, math.hypot(*pace.agreed_ned_mps))
        self._spacing.update(accuracy_m, speed_mps, traffic.delay_s, flying=flying)
        if flying and own:
            # The spots on the ground are no further apart because the accuracy is poor.
            flock = self._settings.flock if course.own_spot else self._spacing.flock
            aim = self._aim(now.time_s, own, flock, course, traffic, condition)
            self._previous = self._guarded(now.time_s, own, flock, course, traffic, condition, aim)
            cornered = now.time_s - self._met_s > _CORNERED_S
            self.troubles = self._spacing.troubles | (Trouble.CORNERED * cornered)
            return self._previous

        self.voter.watch()
        self._locate(now.time_s, traffic, condition)
        self._correction.reset()
        self._anchor, self._met_s, self.troubles = None, now.time_s, Trouble(0)
        if flying:
            self._previous = guard(ZERO, (), self._previous, self._settings.limits, self._round_s)
            return self._previous
        self._level_m, self._previous, self._held_s = None, ZERO, math.inf
        return ZERO if state is State.ENGAGING or (state is State.WAITING and now.cleared) else None

    def _locate(self, time_s: float, traffic: Traffic, condition: Condition) -> None:
        """Settle this round's pace, and with it where everyone may be."""
        voter = self.voter
        voter.count(time_s, traffic.aircraft, cut_off=condition.cut_off)
        self.regions = [each.in_its_place(time_s, voter.pace) for each in traffic.vanished]
        for each in traffic.aircraft:
            self.regions += each.regions(time_s, voter.pace, apart=voter.apart)
        for identity, (place, error_m) in traffic.located.items():
            velocity, ranks = voter.pace.flown().velocity_ned_mps, (Rank.BODY, Rank.DODGE)
            self.regions.append(Region(identity, place, place, velocity, ranks, spread_m=error_m))
        if traffic.target:
            here, velocity = traffic.target
            ranks = (Rank.BODY, Rank.DODGE)
            self.regions.append(Region(_PATH_ID, here, here, velocity, ranks, guarded=True))

    def _aim(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        course: Course,
        traffic: Traffic,
        condition: Condition,
    ) -> _Aim:
        goal, voter, here = course.goal, self.voter, own.position_ned_m
        following = course.state is State.FLOCKING and not self.law.fault
        if goal and (following or course.own_spot):
            self._held_s = math.inf
        if goal and course.own_spot:
            voter.leave()
            self._anchor = self._level_m = None
            aim = _Aim(moved(ZERO, moved(goal[0], here, -1), flock.k_ref), goal, flock.separation_m)
        elif goal and following:
            self._anchor, self._level_m = None, goal.position_ned_m[2]
            aim = self._flock(time_s, own, flock, goal, traffic, cut_off=condition.cut_off)
        else:
            if condition.cut_off:
                voter.hold_alone(time_s, own, goal)
            else:
                voter.hold(own, traffic.aircraft, overdue=time_s - self._held_s > STOPS_S)
            aim = self._hold(time_s, own, flock, course)
        self._locate(time_s, traffic, condition)
        # A drone that cannot see, or cannot be seen, only keeps its place while it drops.
        unseen = condition.cut_off or (following and condition.quality is not Quality.GOOD)
        if unseen and not course.own_spot and not (self._anchor and voter.pace.speed_mps == 0):
            self._anchor, pace = None, voter.pace.velocity_ned_mps
            centre = Motion((*here[:2], aim.centre.position_ned_m[2]), pace)
            return _Aim((*pace[:2], aim.wish[2]), centre, flock.separation_m)
        return aim

    def _flock(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        goal: Motion,
        traffic: Traffic,
        *,
        cut_off: bool,
    ) -> _Aim:
        settings, pace = self._settings, self.voter.pace
        heard = [each for each in traffic.aircraft if each.steers and not each.silent]
        # A silent drone's place stays open for as long as it may be in it.
        quiet = [e for e in traffic.aircraft if e.silent and not e.doubt and e.keeps_place(time_s)]
        target_id = settings.target.system_id or _PATH_ID
        view = View(
            time_s,
            Body(settings.system_id, *own),
            Body(target_id, *goal),
            sorted(Body(each.peer.system_id, *each.motion(time_s)) for each in heard),
            frozenset(each.peer.system_id for each in heard if not each.founder),
        )
        others = [Body(e.peer.system_id, *e.place(time_s, pace)) for e in quiet if e.founder]
        others += [Body(target_id, *traffic.target)] if traffic.target else []
        wish = self.law.velocity(view, flock, others)

        lag_s = 0.0 if flock.feed_forward else 1 / flock.k_ref
        centre = Motion(moved(*goal, -lag_s), goal.velocity_ned_mps)
        radius_m = leash_m(flock, shares(view) + len(others))
        radius_m = radius_m if is_defended(settings) else math.inf
        way = level(moved(centre.position_ned_m, own.position_ned_m, -1))
        beyond_m = ZERO if cut_off else moved(way, capped(way, radius_m), -1)
        top_mps = top_speed_mps(settings, traffic.delay_s)
        self.voter.follow(goal, beyond_m, top_mps)
        if top_mps < top_speed_mps(settings, 0.0):
            wish = (*capped(level(wish), top_mps + AT_REST_MPS)[:2], wish[2])
        return _Aim(wish, centre, radius_m, passes_anyone=bool(flock.controller))

    def _hold(self, time_s: float, own: Motion, flock: FlockSettings, course: Course) -> _Aim:
        """Brake as the guard allows, and hold the place where that ends."""
        here, speed_mps = own.position_ned_m, math.hypot(*own.velocity_ned_mps[:2])
        if self._level_m is None or abs(self._level_m - here[2]) > 2.5 * layer_m(flock):
            self._level_m = here[2]
        self._held_s = min(self._held_s, time_s)
        if self._anchor is None and (speed_mps < AT_REST_MPS or time_s - self._held_s > STOPS_S):
            stop = (*stopping_point(own)[:2], self._level_m)
            self._anchor = inside(course.fence, stop, zones=course.zones)
        anchor = self._anchor or (*here[:2], self._level_m)
        wish = moved(ZERO, moved(anchor, here, -1), _HOLD_GAIN_PER_S)
        return _Aim(wish, Motion(anchor, ZERO), 2 * flock.separation_m)

    def _guarded(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        course: Course,
        traffic: Traffic,
        condition: Condition,
        aim: _Aim,
    ) -> Vector:
        vehicle, pace = self._settings.limits, self.voter.pace.velocity_ned_mps
        aim = aim._replace(wish=within_speed(vehicle, aim.wish))
        in_flock = moved(aim.wish, pace, -1)
        # Reynolds's drones have no places of their own, so they never need to pass each other.
        blockers = [each for each in self.regions if aim.passes_anyone or not each.guarded]
        detour = self._detour.velocity(in_flock, own[0], blockers, 3 * flock.separation_m)
        wish = moved(aim.wish, detour, 1)
        doubtful = [
            each.motion(time_s)
            for each in traffic.aircraft
            if not each.silent and (each.doubt or not each.founder)
        ]
        # A drone that is still braking has no place from which a dodge could be bounded.
        if self._anchor or self._held_s == math.inf:
            wish = moved(wish, wishes.sidestep(flock, own, (*traffic.strangers, *doubtful)), 1)
        # Over its own spot a drone is out of the formation, and the ground is near.
        depth = 0.0 if course.own_spot else _depth(flock, condition)
        wish = self._in_layer(wish, own, flock, aim, depth, holds=course.state is State.HOLDING)

        true = Motion(moved(own.position_ned_m, traffic.own_error_m, 1), own.velocity_ned_mps)
        limits = [*self._limits(true, flock, course), *_leash(own, flock, aim, depth)]
        correction = self._correction.velocity(own)
        setpoint = guard(
            moved(wish, correction, 1),
            [Limit(rank, way, most + dot(way, correction)) for rank, way, most in limits],
            self._previous,
            vehicle,
            self._round_s,
        )
        commanded = moved(setpoint, correction, -1)
        self._correction.advance(commanded)
        self._detour.note(in_flock, moved(commanded, pace, -1))
        vital = (limit for limit in limits if limit.rank < Rank.LEASH)
        if all(dot(way, commanded) < most + _CORNERED_MPS for _, way, most in vital):
            self._met_s = time_s
        return setpoint

    def _in_layer(
        self,
        wish: Vector,
        own: Motion,
        flock: FlockSettings,
        aim: _Aim,
        depth: float,
        *,
        holds: bool,
    ) -> Vector:
        """`wish`, with the descent of a drone that leaves, or the climb over one that has."""
        layer, level_m = layer_m(flock), aim.centre.position_ned_m[2]
        if depth:
            wish = wishes.no_higher_than(wish, own, level_m + depth * layer)
        if depth == _FAILING_DEPTH or (holds and self.voter.apart):
            return wish
        pace = self.voter.pace.velocity_ned_mps
        over_m = wishes.passing_down_m(flock, self._settings.limits, own, pace, self.regions)
        # The flock passes over where it last heard a drone that is cut off, so that one stays down.
        highest_m = level_m - (0.0 if depth == _CUT_OFF_DEPTH else wishes.MOST_CLIMB * layer)
        return wishes.no_lower_than(wish, own, max(over_m, highest_m))

    def _limits(self, own: Motion, flock: FlockSettings, course: Course) -> Iterator[Limit]:
        vehicle, pace = self._settings.limits, self.voter.pace.velocity_ned_mps
        clearance = Clearance(flock.separation_m, braking_mps2(vehicle))
        for region in self.regions:
            yield from clearance.limits(region, own, pace)
        yield from clearance.fence_limits(course.fence, course.zones, own)


def _leash(own: Motion, flock: FlockSettings, aim: _Aim, depth: float) -> Iterator[Limit]:
    """Beyond its leash, a drone heads back at least half as fast as it would with nobody near."""
    north_m, east_m, down_m = moved(stopping_point(own), stopping_point(aim.centre), -1)
    out_m, layer = math.hypot(north_m, east_m), layer_m(flock)
    rooms_m = [
        ((0.0, 0.0, -1.0), wishes.MOST_CLIMB * layer + down_m),
        ((0.0, 0.0, 1.0), max(wishes.MOST_CLIMB, depth) * layer - down_m),
    ]
    if out_m:
        rooms_m.append(((north_m / out_m, east_m / out_m, 0.0), aim.leash_m - out_m))
    for way, room_m in rooms_m:
        centre_mps = dot(way, aim.centre.velocity_ned_mps)
        wished_mps = dot(way, aim.wish) - centre_mps
        yield Limit(Rank.LEASH, way, centre_mps + max(room_m, wished_mps, wished_mps / 2))


def _depth(flock: FlockSettings, condition: Condition) -> float:
    """How many layers below the flock this drone belongs."""
    if condition.quality is not Quality.GOOD:
        return _FAILING_DEPTH
    if condition.cut_off:
        return _CUT_OFF_DEPTH
    reset = math.hypot(*condition.reset_ne_m) > _LARGE_RESET * flock.separation_m
    return _RESET_DEPTH if reset else 0.0
