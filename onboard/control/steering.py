"""From the flight state, the goal and the traffic to one setpoint: a wish, and then the guard."""

import math
from collections.abc import Iterator

from onboard.base.geo import ZERO, Motion, Vector, dot, moved
from onboard.control.aim import Aim, Aiming, Course
from onboard.control.dodges import Detour, Sidesteps
from onboard.control.guard import Limit, Rank, guard
from onboard.control.layers import MOST_CLIMB, Layers, depth_of
from onboard.control.lookout import PATH_ID, Traffic
from onboard.control.region import Clearance, Region
from onboard.control.voting import Voter
from onboard.flight.limits import within_speed
from onboard.flight.response import RESPONSE_S, Correction, braking_mps2
from onboard.flight.situation import Situation
from onboard.flight.spacing import Spacing, layer_m
from onboard.link.records.condition import Condition, Quality
from onboard.link.records.status import State, Trouble
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings

_STEERED = (State.FLOCKING, State.HOLDING)
_HANDING_OVER = (State.PARKING, State.RETURNING, State.LANDING)
# The guard is cornered when it has missed a limit by this much, for this long.
_CORNERED_MPS, _CORNERED_S = 0.5, 1.0
# On a survey's lane, which a ghost could otherwise spoil. The guard and the layers are not bounded.
_LANE_SIDESTEP_M = 1.0


class Steering:
    def __init__(self, settings: VehicleSettings, start_ned_mps: Vector = ZERO) -> None:
        """A study may start it in a flock that is already moving."""
        self.voter = Voter(settings, start_ned_mps)
        self.aiming = Aiming(settings, self.voter)
        self.regions: list[Region] = []
        """Where the other aircraft may be."""
        self._settings = settings
        self._round_s = 1 / settings.rate_hz
        self._spacing = Spacing(settings)
        self._layers = Layers(settings.limits)
        self._detour = Detour(settings.system_id, self._round_s)
        self._sidesteps = Sidesteps(self._round_s)
        self._correction = Correction(self._round_s)
        self._previous = start_ned_mps
        self._cornered_s = 0.0

    @property
    def troubles(self) -> Trouble:
        return self._spacing.troubles | Trouble.CORNERED * (self._cornered_s > _CORNERED_S)

    def setpoint(
        self, now: Situation, course: Course, traffic: Traffic, condition: Condition
    ) -> Vector | None:
        """None means silence, which leaves the vehicle to PX4."""
        time_s, own, state, pace = now.time_s, now.own, course.state, self.voter.pace
        flying = state in _STEERED or (state in _HANDING_OVER and now.vehicle.offboard)
        accuracy_m = condition.accuracy_m if condition.quality is Quality.GOOD else None
        speed_mps = max(pace.speed_mps, math.hypot(*pace.agreed_ned_mps))
        self._spacing.update(accuracy_m, speed_mps, traffic.delay_s, flying=flying)
        if flying and own:
            # The spots on the ground are no further apart because the accuracy is poor.
            flock = self._settings.flock if course.own_spot else self._spacing.flock
            aim = self.aiming.aim(time_s, own, flock, course, traffic, condition)
            aim = aim._replace(wish=within_speed(self._settings.limits, aim.wish))
            self._locate(time_s, traffic, condition)
            # Over its own spot a drone is out of the formation, and the ground is near.
            depth = 0.0 if course.own_spot else depth_of(flock, condition)
            self._previous = self._steer(time_s, own, flock, course, traffic, aim, depth)
            return self._previous

        self.voter.watch()
        self._locate(time_s, traffic, condition)
        self._correction.reset()
        self._cornered_s = 0.0
        if flying:
            self._previous = guard(ZERO, (), self._previous, self._settings.limits, self._round_s)
            return self._previous
        self.aiming.reset()
        self._previous = ZERO
        return ZERO if state is State.ENGAGING or (state is State.WAITING and now.cleared) else None

    def _locate(self, time_s: float, traffic: Traffic, condition: Condition) -> None:
        """Settle this round's pace, and with it where everyone may be."""
        voter, ranks = self.voter, (Rank.BODY, Rank.DODGE)
        voter.count(time_s, traffic.aircraft, cut_off=condition.cut_off)
        # If the whole link is lost, those that vanished are dropping a layer too.
        places = (each.in_its_place(time_s, voter.pace) for each in traffic.vanished)
        self.regions = [each._replace(below_m=layer_m(self._spacing.flock)) for each in places]
        for each in traffic.aircraft:
            self.regions += each.regions(time_s, voter.pace, apart=voter.apart)
        for identity, (place, error_m) in traffic.located.items():
            velocity = voter.pace.now.velocity_ned_mps
            self.regions.append(Region(identity, place, place, velocity, ranks, spread_m=error_m))
        if traffic.target:
            place, velocity = traffic.target
            self.regions.append(Region(PATH_ID, place, place, velocity, ranks, guarded=True))

    def _steer(
        self,
        time_s: float,
        own: Motion,
        flock: FlockSettings,
        course: Course,
        traffic: Traffic,
        aim: Aim,
        depth: float,
    ) -> Vector:
        pace = self.voter.pace.velocity_ned_mps
        in_flock = moved(aim.wish, pace, -1)
        blockers = (each for each in self.regions if aim.own_place or not each.guarded)
        detour = self._detour.velocity(in_flock, own.position_ned_m, blockers, flock.separation_m)
        wish = moved(aim.wish, detour, 1)
        # The flock passes a drone that it has left behind, so that one stays where it is.
        passed = () if self.voter.apart and not course.own_spot else self.regions
        most_m = _LANE_SIDESTEP_M if course.line and course.line.on_lane else math.inf
        most_m = most_m if aim.placed else 0.0
        step = self._sidesteps.velocity(own, flock, traffic.doubtful, passed, most_m)
        wish = moved(wish, step, 1)
        sink_mps = self._layers.sink_mps(
            time_s, own, flock, aim._replace(wish=wish), depth, pace, passed
        )
        if sink_mps != wish[2]:
            wish, aim = (*wish[:2], sink_mps), aim._replace(wish=(*aim.wish[:2], sink_mps))

        true = Motion(moved(own.position_ned_m, traffic.own_error_m, 1), own.velocity_ned_mps)
        limits = [*self._limits(true, flock, course), *_leash(own, flock, aim)]
        if depth:
            # The others pass above a drone that is leaving, so no dodge may lift it.
            limits.append(Limit(Rank.LEASH, (0.0, 0.0, -1.0), max(-sink_mps, 0.0)))
        correction = self._correction.velocity(own)
        setpoint = guard(
            wish, limits, self._previous, self._settings.limits, self._round_s, correction
        )
        commanded = moved(setpoint, correction, -1)
        self._correction.advance(commanded)
        self._detour.note(in_flock, moved(commanded, pace, -1))
        missed = any(
            rank < Rank.LEASH and dot(way, commanded) > most_mps + _CORNERED_MPS
            for rank, way, most_mps in limits
        )
        self._cornered_s = self._cornered_s + self._round_s if missed else 0.0
        return setpoint

    def _limits(self, own: Motion, flock: FlockSettings, course: Course) -> Iterator[Limit]:
        vehicle, pace = self._settings.limits, self.voter.pace.velocity_ned_mps
        clearance = Clearance(flock.separation_m, braking_mps2(vehicle))
        for region in self.regions:
            yield from clearance.limits(region, own, pace)
        yield from clearance.fence_limits(course.fence, course.zones, own)


def _leash(own: Motion, flock: FlockSettings, aim: Aim) -> Iterator[Limit]:
    """Beyond its leash, a drone heads back at least half as fast as it would with nobody near."""
    centre, centre_velocity = aim.centre
    drift = moved(own.velocity_ned_mps, centre_velocity, -1)
    north_m, east_m, down_m = moved(moved(own.position_ned_m, centre, -1), drift, RESPONSE_S)
    out_m = math.hypot(north_m, east_m) + 1e-9
    vertical = (0.0, 0.0, math.copysign(1.0, down_m)), MOST_CLIMB * layer_m(flock) - abs(down_m)
    outward = (north_m / out_m, east_m / out_m, 0.0), aim.leash_m - out_m
    for way, room_m in (vertical, outward):
        centre_mps = dot(way, centre_velocity)
        wished_mps = dot(way, aim.wish) - centre_mps
        yield Limit(Rank.LEASH, way, centre_mps + max(room_m, wished_mps, wished_mps / 2))
