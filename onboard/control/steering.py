"""From the flight state, the goal and the traffic to one velocity setpoint."""

import math
from collections.abc import Container
from functools import cache
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, moved
from onboard.control import layers
from onboard.control.controller import Body, View
from onboard.control.law import Law
from onboard.control.lookout import Traffic
from onboard.control.reynolds import joint_push
from onboard.control.separation import BODY, NEWCOMERS, UNVETTED, Claims, Separation
from onboard.control.silent import Column, keep_place
from onboard.flight.limits import inside, limited, within_fence, within_speed
from onboard.flight.situation import Situation
from onboard.flight.spacing import Spacing, layer_m
from onboard.link.records.condition import Condition, Quality
from onboard.link.records.status import State
from onboard.route.zones import Zones
from onboard.settings import FleetSettings, VehicleSettings
from onboard.settings.flight import FlockSettings
from onboard.settings.mission import FenceSettings

# A hold is anchored this far ahead, about where the vehicle will have stopped.
_STOPPING_S = 0.8
# Without setpoints PX4 flies on by the last one, and then brakes: this many seconds of it in all.
_PX4_STOPPING_S = 1.2
_HOLD_GAIN_PER_S = 0.6
# About how long a flock takes to follow a corner in the target's path.
_TURNING_S = 1.5
_HANDING_OVER = (State.PARKING, State.RETURNING, State.LANDING)
_PATH_ID = 254
_LEVEL_M = 0.5
# In separations. From further off, a silent drone would only push the flock off its target.
_SILENT_REACH = 4.0
# In layers below the flock. A drone that is losing its position passes those that are cut off.
_FAILING_DEPTH, _CUT_OFF_DEPTH, _RESET_DEPTH = 2.0, 1.0, 0.5
# An estimator reset over this share of the separation may have put a drone in another's place.
_LARGE_RESET = 0.4


def push_bound_m(settings: FleetSettings) -> float:
    """How far one trusted neighbour can move a drone from its place, whatever it claims."""
    flock = settings.flock
    return (flock.max_push_mps + BODY.sustained_mps) / flock.k_ref + BODY.burst_m


def newcomer_bound_m(settings: FleetSettings) -> float:
    """The same, for any number of trusted identities that joined in flight."""
    flock = settings.flock
    return (flock.max_push_mps + NEWCOMERS.sustained_mps) / flock.k_ref + NEWCOMERS.burst_m


def ghost_bound_m(settings: FleetSettings) -> float:
    """The same, for any number of identities that were never vetted."""
    return UNVETTED.sustained_mps / settings.flock.k_ref + UNVETTED.burst_m


def climb_bound_m(settings: FleetSettings) -> float:
    """How far any number of neighbours can lift a drone by falling silent."""
    return layers.MOST_CLIMB * layer_m(settings.flock)


class Course(NamedTuple):
    """What the navigator wants."""

    state: State
    goal: Motion | None
    own_spot: bool
    """The goal is this drone's alone, and not the flock's centre."""
    fence: FenceSettings
    zones: Zones | None


class Steering:
    def __init__(self, settings: VehicleSettings) -> None:
        self.law = Law(settings.flock, settings.limits)
        self._settings = settings
        self._round_s = 1 / settings.rate_hz
        self._spacing = Spacing(settings.flock, self._round_s)
        self._separation = Separation(settings.system_id, self._round_s)
        self._anchor: Vector | None = None
        self._from_goal_m: Vector | None = None
        self._left_down_m: float | None = None
        """The height at which this drone began to leave the flock."""
        self._return_down_m: float | None = None
        """The height to go back to, while this drone is in another layer."""
        self._previous = self._followed = ZERO

    def setpoint(
        self, now: Situation, course: Course, traffic: Traffic, condition: Condition
    ) -> Vector | None:
        """None means silence, which leaves the vehicle to PX4."""
        state, settings = course.state, self._settings
        flying = state in (State.FLOCKING, State.HOLDING) or (
            state in _HANDING_OVER and now.vehicle.offboard
        )
        accuracy_m = condition.accuracy_m if condition.quality is Quality.GOOD else None
        flock = self._spacing.gains(accuracy_m, flying=flying)
        if not flying:
            self._anchor = self._from_goal_m = self._left_down_m = self._return_down_m = None
            self._previous = self._followed = ZERO
            streams = state is State.ENGAGING or (state is State.WAITING and now.cleared)
            return ZERO if streams else None
        wanted = ZERO
        if now.own:
            # The spots on the ground are no further apart because the accuracy is poor.
            flock = settings.flock if course.own_spot else flock
            wanted = self._steer(now.time_s, now.own, flock, course, traffic, condition)
        position = now.own.position_ned_m if now.own else None
        self._previous = limited(
            settings.limits,
            course.fence,
            position,
            wanted,
            self._previous,
            self._round_s,
            course.zones,
        )
        return self._previous

    def _steer(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        course: Course,
        traffic: Traffic,
        condition: Condition,
    ) -> Vector:
        failing = condition.quality is not Quality.GOOD
        leaving = failing or traffic.cut_off
        goal = course.goal if course.state is State.FLOCKING and not self.law.fault else None
        if goal is None:
            anchor = self._hold(own, course, cut_off=traffic.cut_off)
            wanted = moved(ZERO, moved(anchor, own.position_ned_m, -1), _HOLD_GAIN_PER_S)
            turn, level_m = ZERO, anchor[2]
        else:
            self._anchor, turn, level_m = None, self._turn(goal), goal.position_ned_m[2]
            if course.own_spot:
                wanted = keep_place(self._settings, goal, ZERO, own.position_ned_m)
            elif leaving:
                wanted = self._keep_place(own, goal)
            else:
                wanted = self._flock(time_s, own, flock, goal, traffic)
        if not (goal and leaving):
            self._from_goal_m = None

        columns = dict(traffic.silent)
        if goal and not course.own_spot:
            columns |= traffic.stopping
        # Over its own spot a drone is out of the formation, and the ground is near.
        depth = 0.0 if course.own_spot else _depth(flock, traffic, condition)
        layered = self._in_layer(
            wanted, own, flock, level_m, depth, columns, traffic.claims.newcomers
        )
        if layered != wanted:
            self._return_down_m = level_m
        elif abs(own.position_ned_m[2] - level_m) < _LEVEL_M:
            self._return_down_m = None

        # Separation must not count on a climb that the fence will refuse.
        wanted = within_fence(course.fence, own.position_ned_m, layered)
        # The neighbours are about to make the same turn, so it brings nobody closer.
        wanted = moved(within_speed(self._settings.limits, wanted), turn, -1)
        # A drone that is going down itself must allow for a silent one that has gone any way down.
        sunk_m = math.inf if leaving else _CUT_OFF_DEPTH * layer_m(flock)
        claims = _claims(own, traffic, sunk_m, failing=failing)
        wanted = self._separation.apply(time_s, flock, wanted, own.velocity_ned_mps, claims)
        return moved(wanted, turn, 1)

    def _flock(
        self, time_s: float, own: Motion, flock: FlockSettings, goal: Motion, traffic: Traffic
    ) -> Vector:
        newcomers = traffic.claims.newcomers
        view = View(
            time_s,
            Body(self._settings.system_id, *own),
            Body(self._settings.target.system_id or _PATH_ID, *goal),
            [Body(k, *motion) for k, motion in traffic.neighbours.items()],
            frozenset(k for k in traffic.neighbours if k in newcomers),
        )
        # A silent drone pushes as it did before, from the nearest point at which it may be.
        silent = []
        for k, column in traffic.silent.items():
            options = [Motion(column.nearest(own.position_ned_m), own.velocity_ned_mps)]
            options += [traffic.places[k]] if k in traffic.places else []
            nearest = min(options, key=lambda m: math.dist(m.position_ned_m, own.position_ned_m))
            silent.append(Body(k, *nearest))
        # Newcomers have one push between them. While any is heard, the law gives it to those.
        silent = [body for body in silent if not (view.newcomers and body.id in newcomers)]
        target = [Body(view.target.id, *traffic.target)] if traffic.target else []
        room = joint_push(_nearby_only(flock), view.own, silent, newcomers)
        room = moved(room, joint_push(flock, view.own, target), 1)
        return moved(self.law.velocity(view, flock), room, 1)

    def _keep_place(self, own: Motion, goal: Motion) -> Vector:
        if self._from_goal_m is None:
            self._from_goal_m = moved(own.position_ned_m, goal.position_ned_m, -1)
        return keep_place(self._settings, goal, self._from_goal_m, own.position_ned_m)

    def _turn(self, goal: Motion) -> Vector:
        """The change in the fed-forward velocity that the flock has yet to follow."""
        fed = goal.velocity_ned_mps if self._settings.flock.feed_forward else ZERO
        turn = moved(fed, self._followed, -1)
        self._followed = moved(self._followed, turn, self._round_s / _TURNING_S)
        return turn

    def _hold(self, own: Motion, course: Course, *, cut_off: bool) -> Vector:
        """The point to hold."""
        self._followed = ZERO
        if self._anchor is None:
            stop = moved(own.position_ned_m, own.velocity_ned_mps, _STOPPING_S)
            if cut_off:
                # The neighbours may be blind too, and the process of one may die just now. The
                # formation keeps its shape if this drone stops as PX4 would stop that one.
                ahead = moved(own.position_ned_m, self._previous, _PX4_STOPPING_S)
                stop = (*ahead[:2], stop[2])
            if self._return_down_m is not None:
                stop = (*stop[:2], self._return_down_m)
            self._anchor = inside(course.fence, stop, zones=course.zones)
        return self._anchor

    def _in_layer(
        self,
        wanted: Vector,
        own: Motion,
        flock: FlockSettings,
        level_m: float,
        depth: float,
        columns: dict[int, Column],
        newcomers: Container[int],
    ) -> Vector:
        """`wanted`, with the climb or descent that the layers call for."""
        layer = layer_m(flock)
        if depth:
            wanted = layers.no_higher_than(wanted, own, level_m + depth * layer)
        if depth < _CUT_OFF_DEPTH:
            self._left_down_m = None
        elif self._left_down_m is None:
            self._left_down_m = own.position_ned_m[2]
        if depth == _FAILING_DEPTH:
            # PX4 will bring it down in a few seconds anyway.
            return wanted
        for joined, most in ((False, layers.MOST_CLIMB), (True, layers.NEWCOMERS_CLIMB)):
            group = (column for k, column in columns.items() if (k in newcomers) == joined)
            highest_m = level_m - most * layer
            if self._left_down_m is not None:
                # The flock passes over where it last heard this drone, so it must not climb.
                highest_m = max(highest_m, self._left_down_m)
            lowest_m = max(layers.passing_down_m(flock, own, group), highest_m)
            wanted = layers.no_lower_than(wanted, own, lowest_m)
        return wanted


@cache
def _nearby_only(flock: FlockSettings) -> FlockSettings:
    return flock.model_copy(update={"reach_m": flock.reach_m or _SILENT_REACH * flock.separation_m})


def _depth(flock: FlockSettings, traffic: Traffic, condition: Condition) -> float:
    """How many layers below the flock this drone belongs."""
    if condition.quality is not Quality.GOOD:
        return _FAILING_DEPTH
    if traffic.cut_off:
        return _CUT_OFF_DEPTH
    reset = math.hypot(*condition.reset_ne_m) > _LARGE_RESET * flock.separation_m
    return _RESET_DEPTH if reset else 0.0


def _claims(own: Motion, traffic: Traffic, sunk_m: float, *, failing: bool) -> Claims:
    """What the separation step must dodge: all that is heard, and the silent drones' columns.

    A silent drone may be up to `sunk_m` below where it was last heard. That matters to a flock that
    is itself low, as it is when the whole link has just returned.
    """
    motions = dict(traffic.claims.motions)
    for k, column in traffic.silent.items():
        north_m, east_m, down_m = moved(column.nearest(own.position_ned_m), own.position_ned_m, -1)
        moving = column.age_s < column.stops_s[0]
        offset = (north_m, east_m, min(max(down_m, 0.0), down_m + sunk_m))
        motions[k] = (offset, column.velocity_ned_mps if moving else ZERO)
    return traffic.claims._replace(motions=motions, adrift=traffic.failing if failing else ())
