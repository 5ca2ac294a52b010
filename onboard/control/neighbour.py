"""One other aircraft's motion as this drone knows it, and the regions in which it may be now."""

import math

from onboard.base.geo import ZERO, Motion, Vector, capped, level, moved
from onboard.control.age import PeerClock
from onboard.control.guard import Rank
from onboard.control.law import is_defended
from onboard.control.pace import Pace
from onboard.control.physics import OVERSPEED_MPS, PhysicsCheck
from onboard.control.region import Region
from onboard.flight.response import RESPONSE_S, braking_mps2
from onboard.flight.spacing import layer_m
from onboard.flight.vehicle import Mode
from onboard.link.records.condition import Quality
from onboard.link.records.doubts import Doubt
from onboard.link.records.pace import PaceReport
from onboard.link.track import Track
from onboard.peers.peer import Peer
from onboard.settings import VehicleSettings

# Silent for this long, and for this many positions, a neighbour may be stopping.
_QUIET_S, _QUIET_POSITIONS = 0.4, 4
# A drone whose process has died flies on for COM_OF_LOSS_T, and then PX4 brakes it. These are the
# time and the deceleration of the soonest such stop, and of the latest.
_SOONEST_STOP, _LATEST_STOP = (0.8, 3.5), (1.8, 2.8)
# After the link's timeout, a drone that is cut off begins to brake between these times.
_SOONEST_BRAKE_S, _LATEST_BRAKE_S = 1.0, 4.0
# A drone that has stayed within this distance for this long stands still.
_STILL_M, _STILL_S, _STILL_AGAIN_S = 3.0, 5.0, 60.0
_AT_REST_MPS = 0.5
# A drone without a position comes down at MPC_LAND_SPEED, 0.7 m/s, and drifts with the wind.
_SLOWEST_SINK_MPS, _SINKS_AFTER_S, _FASTEST_DRIFT_MPS = 0.5, 2.0, 5.0
# For this long after its GNSS returns, a drone passes its estimator's resets on.
_RECOVERY_S = 8.0
_GROUND_M = 2.0


def quiet_s(settings: VehicleSettings) -> float:
    period_s = max(settings.link.timing.position_s, 1 / settings.rate_hz)
    return max(_QUIET_S, _QUIET_POSITIONS * period_s)


class Neighbour:
    """The table of peers says who it is. This holds only what its positions add up to."""

    def __init__(self, settings: VehicleSettings, peer: Peer) -> None:
        self.peer, self.id = peer, peer.system_id
        self.clock = PeerClock()
        self.claim = Motion(ZERO, ZERO)
        self.heard_s = self.sent_s = self.reported_s = -math.inf
        self.report: PaceReport | None = None
        self.doubt: Doubt | None = None
        self.silent = self.landed = False
        self.failing = False
        """It has said that it is losing its position."""
        self.offboard = self.runs_the_guard = True
        self.founder = self.steers = self.unvetted = False
        """It took off with the fleet; the law listens to it; it was never vetted or doubted."""
        self._settings = settings
        self._quiet_s = quiet_s(settings)
        self._physics = PhysicsCheck(settings.limits) if is_defended(settings) else None
        self._failing_s = self._left_s = -math.inf
        self._rest: tuple[float, Vector] = (math.inf, ZERO)
        """Since when it has stayed near a place, and that place."""
        self._in_flock: Motion | None = None
        self._left_at_ned_m: tuple[Vector, Vector] | None = None
        """The nearest and the furthest places at which it stopped, if it was cut off."""

    def update(self, time_s: float, clock_lead_s: float, usual_delay_s: float) -> None:
        """`clock_lead_s` turns `time_s` into the clock that this drone broadcasts."""
        track, condition, heartbeat = self.peer.track, self.peer.condition, self.peer.heartbeat
        assert track
        if condition:
            self.offboard, self.failing = condition.offboard, condition.quality != Quality.GOOD
            self.runs_the_guard = self.offboard and not (self.failing or condition.cut_off)
        else:
            offboard = heartbeat is None or heartbeat.custom_mode == Mode.OFFBOARD
            self.offboard = self.runs_the_guard = offboard
        if self.failing or condition is None:
            self._failing_s = time_s
        if track.heard_s != self.heard_s:
            self._hear(track, clock_lead_s, usual_delay_s)
        self.silent = time_s - self.heard_s >= self._quiet_s
        self.doubt = self._physics.doubt(time_s) if self._physics else None
        # A heartbeat alone is not enough: a forged one would make a drone invisible.
        self.landed = (
            heartbeat is not None
            and not heartbeat.armed
            and -track.position_ned_m[2] < max(self._settings.fence.floor_m, _GROUND_M)
        )

    def _hear(self, track: Track, clock_lead_s: float, usual_delay_s: float) -> None:
        time_s, here, velocity = track.heard_s, track.position_ned_m, track.velocity_ned_mps
        true_s = time_s - self.clock.late_s(time_s + clock_lead_s, track.clock_s)
        if self._physics:
            may_reset = self.silent or time_s - self._failing_s < _RECOVERY_S
            self._physics.hear(true_s, here, velocity, limited=self.offboard, may_reset=may_reset)
        since_s, rest = self._rest
        if since_s > time_s or math.dist(here[:2], rest[:2]) > _STILL_M:
            if self.stands_still(time_s) and (self.silent or not self.offboard):
                self._left_s = time_s
            self._rest = time_s, here
        delay_s = usual_delay_s if self.clock.delay_s is None else self.clock.delay_s
        self.claim = Motion(here, capped(velocity, self._settings.limits.speed_mps + OVERSPEED_MPS))
        self.heard_s, self.sent_s = time_s, true_s - delay_s
        self._in_flock = self._left_at_ned_m = None

    def stands_still(self, time_s: float) -> bool:
        """Only then may it stop others. A liar cannot use that again and again to bar the way."""
        return time_s - self._rest[0] > _STILL_S and time_s - self._left_s > _STILL_AGAIN_S

    @property
    def first_hand(self) -> bool:
        return self.peer.serial >= 0

    @property
    def delay_s(self) -> float | None:
        """How long its positions usually take, once it has echoed this drone's clock."""
        quickest_s = self.clock.delay_s
        return None if quickest_s is None else quickest_s + self.clock.usually_late_s

    def motion(self, time_s: float) -> Motion:
        """If it has kept its velocity."""
        return Motion(moved(*self.claim, time_s - self.sent_s), self.claim.velocity_ned_mps)

    def place(self, time_s: float, pace: Pace) -> Motion:
        """It goes on through the flock as it did, and keeps the pace once it has lost contact."""
        age_s = time_s - self.sent_s
        if self._in_flock is None:
            flown_m, flown_mps = pace.flown(age_s)
            drift = ZERO if self.doubt else moved(self.claim.velocity_ned_mps, flown_mps, -1)
            self._in_flock = Motion(moved(self.claim.position_ned_m, flown_m, -1), drift)
        (position, drift), (flown_m, flown_mps) = self._in_flock, pace.now
        stopping_s = max(time_s - self.heard_s - self._quiet_s, 0.0)
        left = math.exp(-stopping_s / RESPONSE_S)
        drifted_s = age_s - stopping_s + RESPONSE_S * (1 - left)
        position = moved(moved(position, flown_m, 1), drift, drifted_s)
        return Motion(position, moved(flown_mps, drift, left))

    def keeps_place(self, time_s: float) -> bool:
        """Whether it may still be flying with the flock."""
        if not self.silent:
            return True
        still_there = not self._stops or self._left_behind_s(time_s) < _LATEST_BRAKE_S
        return self._was_in_flock and still_there

    @property
    def _was_in_flock(self) -> bool:
        return self.offboard and not (self.failing or (self.report and self.report.apart))

    @property
    def _stops(self) -> bool:
        """A drone of release 0.1, or one on `swarm_lost: continue`, keeps its place for good."""
        return self.peer.condition is not None and self._settings.failsafe.swarm_lost != "continue"

    def _left_behind_s(self, time_s: float) -> float:
        """How long after its link timed out it must have braked, to be at its place now."""
        settings = self._settings
        braking_s = math.hypot(*self.claim.velocity_ned_mps) / (2 * braking_mps2(settings.limits))
        return time_s - self.heard_s - settings.link.timing.silence_s - braking_s

    def regions(self, time_s: float, pace: Pace, *, apart: bool) -> list[Region]:
        """`apart`: this drone has left the flock's motion."""
        if self.silent:
            return self._silent_regions(time_s, pace)
        if self._shares(time_s, pace, apart=apart):
            return [self.in_its_place(time_s, pace, Rank.DODGE)]
        here, velocity = self.motion(time_s)
        ranks = self._allowed(Rank.BODY, *[Rank.STILL] * self.stands_still(time_s), Rank.DODGE)
        region = Region(self.id, here, here, velocity, ranks, time_s - self.sent_s)
        flock, heartbeat = self._settings.flock, self.peer.heartbeat
        if self.takes_off:
            return [region._replace(above_m=flock.height_m + here[2] + layer_m(flock))]
        if heartbeat and heartbeat.custom_mode == Mode.RETURN and velocity[2] < _AT_REST_MPS:
            return [region._replace(above_m=layer_m(flock))]
        return [region._replace(below_m=layer_m(flock))]

    @property
    def takes_off(self) -> bool:
        """PX4 climbs it straight up to the flock's height, or it is armed on the ground."""
        heartbeat, height_m = self.peer.heartbeat, -self.claim.position_ned_m[2]
        if self.offboard or heartbeat is None or height_m > self._settings.flock.height_m:
            return False
        mode = heartbeat.custom_mode
        return mode == Mode.TAKEOFF or (mode == Mode.HOLD and height_m < _GROUND_M)

    def in_its_place(self, time_s: float, pace: Pace, *ranks: Rank) -> Region:
        here, velocity = self.place(time_s, pace)
        allowed, age_s = self._allowed(Rank.BODY, *ranks), time_s - self.sent_s
        return Region(self.id, here, here, velocity, allowed, age_s, guarded=True)

    def _shares(self, time_s: float, pace: Pace, *, apart: bool) -> bool:
        report = self.report
        # Whatever it says, one that stands while the flock flies is not keeping the pace.
        stands = math.hypot(*self.claim.velocity_ned_mps[:2]) < _AT_REST_MPS
        if not self.runs_the_guard or (stands and _flies(pace.flown(time_s - self.sent_s))):
            return False
        if not (apart or (report and report.apart)):
            return True
        theirs = report.pace_ned_mps if report else self.claim.velocity_ned_mps
        return math.dist(theirs, pace.velocity_ned_mps) < _AT_REST_MPS

    def _allowed(self, *ranks: Rank) -> tuple[Rank, ...]:
        """One radio can be any number of newcomers, so they only forbid, as do crude liars."""
        if self.founder and not self.doubt:
            return ranks
        return (Rank.BODY,) if Rank.BODY in ranks else ()

    def _silent_regions(self, time_s: float, pace: Pace) -> list[Region]:
        """Nobody can tell a dead process from a dead radio, so both are kept clear of."""
        identity, age_s = self.id, time_s - self.sent_s
        ranks = self._allowed(*[Rank.STILL] * self.stands_still(time_s), Rank.DODGE)
        soonest, velocity = _braked(self.claim, age_s, *_SOONEST_STOP)
        latest, _ = _braked(self.claim, age_s, *_LATEST_STOP)
        stopped = Region(
            identity, soonest, latest, velocity, ranks, below_m=layer_m(self._settings.flock)
        )
        if self.failing:
            # It could be almost anywhere, so it sets no limit: the flock only stays above it.
            sunk = (0.0, 0.0, _SLOWEST_SINK_MPS * max(age_s - _SINKS_AFTER_S, 0))
            top = moved(soonest, sunk, 1)
            adrift = stopped._replace(
                start_ned_m=top, end_ned_m=top, ranks=(), spread_m=_FASTEST_DRIFT_MPS * age_s
            )
            return [adrift] if top[2] < 0 else []
        regions = [stopped]
        if self.keeps_place(time_s):
            place = self.in_its_place(time_s, pace, Rank.DODGE)
            furthest = (*place.start_ned_m[:2], latest[2])
            if self._left_at_ned_m is None or self._left_behind_s(time_s) < _SOONEST_BRAKE_S:
                self._left_at_ned_m = furthest, furthest
            self._left_at_ned_m = self._left_at_ned_m[0], furthest
            sunk_m = stopped.below_m * (self.peer.condition is not None)
            regions.append(place._replace(guarded=False, below_m=sunk_m))
        elif self._left_at_ned_m is None and self.first_hand and self._was_in_flock:
            # It vanished with the whole link, so it stopped when this drone did.
            self._left_at_ned_m = ((*self.place(time_s, pace)[0][:2], latest[2]),) * 2
        if self._left_at_ned_m and self._left_behind_s(time_s) > _SOONEST_BRAKE_S and self._stops:
            nearest, furthest = self._left_at_ned_m
            regions.append(
                Region(identity, nearest, furthest, ZERO, ranks, below_m=stopped.below_m)
            )
        return regions


def _flies(flock: Motion) -> bool:
    return math.hypot(*flock.velocity_ned_mps[:2]) > 3 * _AT_REST_MPS


def _braked(last: Motion, age_s: float, after_s: float, braking_mps2: float) -> Motion:
    """The motion of a drone that flew on level for `after_s`, and then braked."""
    velocity = level(last.velocity_ned_mps)
    stop_s = math.hypot(*velocity) / braking_mps2 + 1e-9
    braked_s = min(max(age_s - after_s, 0.0), stop_s)
    flown_s = min(age_s, after_s) + braked_s - braked_s**2 / (2 * stop_s)
    return Motion(
        moved(last.position_ned_m, velocity, flown_s), moved(ZERO, velocity, 1 - braked_s / stop_s)
    )
