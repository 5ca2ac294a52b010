"""The end of `home`: from above the origin to this drone's own spot, and down towards it."""

import math

from onboard.base.geo import ZERO, LocalFrame, Motion, Vector, capped, moved
from onboard.flight.situation import Situation
from onboard.settings import VehicleSettings

# The goal is kept this near, which with the default pull gives 1.5 m/s across and 1.2 m/s down.
_LEAD_M = 2.5
_SINK_M = 2.0
_STRAGGLING_M = 15.0
# PX4's Land mode wanders by over a metre in a descent from 5 m. So a drone that knows how high
# its ground is goes on below the fence's floor, at 0.7 m/s, and hands over lower.
_CREEP_M = 1.2
_HAND_OVER_M = 2.0
_LOWERED_FLOOR_M = 0.5
# The fence's floor counts as no lower than this above the spot.
_LOWEST_M = 3.0
_AT_FLOOR_M = 1.0
_DRIFTED_M = 1.5
_ON_SPOT_M = 0.4
_AT_REST_MPS = 0.3
# A neighbour this much lower is already on its way down.
_LOWER_M = 1.5
# A hacked drone can hover over our spot. After this long we go down anyway, still keeping clear of
# it, and then take a landing place that is ever further from the spot.
_PATIENCE_S = 45.0
_GIVING_MPS = 0.1


class Homing:
    def __init__(self, settings: VehicleSettings) -> None:
        self.spot: Vector | None = None
        """Where this drone took off."""
        self._settings = settings
        self._frame = LocalFrame(settings.origin)
        self._seen_on_ground = False
        self._near_m = 1.2 * settings.flock.separation_m
        self.cancel()

    def cancel(self) -> None:
        self.over_spot = self.at_home = self._ahead = False
        self._waited_s = self._sunk_s = 0.0
        self.fence = self._settings.fence
        """Its floor is lowered for the last metres over the spot."""

    def note_spot(self, now: Situation, *, waiting: bool) -> None:
        """A process that starts in the air asks PX4, and failing that takes its first place."""
        vehicle = now.vehicle
        if now.own and waiting and vehicle.airborne is False:
            self.spot, self._seen_on_ground = now.own.position_ned_m, True
        elif vehicle.home and not self._seen_on_ground:
            self.spot = (*self._frame.to_ned(*vehicle.home, 0.0)[:2], 0.0)
        elif now.own and self.spot is None:
            self.spot = (*now.own.position_ned_m[:2], 0.0)

    def goal(self, now: Situation, own: Motion, cruise_down_m: float) -> Vector:
        """Call this in each round that the drone spends making for its spot."""
        assert self.spot
        here, round_s = own.position_ned_m, 1 / self._settings.rate_hz
        off_m = math.dist(here[:2], self.spot[:2])
        self.over_spot |= off_m < self._near_m
        self._waited_s += round_s * (self.over_spot or off_m < 4 * self._near_m)
        clear = off_m < self._near_m and not self._must_wait(now, here)
        if not (self._sunk_s or clear or self._waited_s > _PATIENCE_S):
            return (*self.spot[:2], cruise_down_m)

        floor_m = max(self._settings.fence.floor_m, _LOWEST_M - self.spot[2])
        descent_s = (-cruise_down_m - floor_m) / self._settings.limits.climb_mps
        self._sunk_s += round_s
        late_s = max(self._sunk_s - descent_s - _PATIENCE_S / 2, 0.0)
        slack_m = _GIVING_MPS * late_s
        height_m, centred = -here[2], off_m < _ON_SPOT_M + slack_m
        low_enough = height_m < floor_m + _AT_FLOOR_M + slack_m
        down_m = min(here[2] + _SINK_M, -floor_m)
        if low_enough and self._seen_on_ground and off_m < _DRIFTED_M:
            lowered_m = _LOWERED_FLOOR_M - self.spot[2]
            if self.fence.floor_m > lowered_m:
                self.fence = self.fence.model_copy(update={"floor_m": lowered_m})
            down_m = here[2] + _CREEP_M * centred
            low_enough = height_m + self.spot[2] < _HAND_OVER_M + slack_m
        at_rest = math.hypot(*own.velocity_ned_mps[:2]) < _AT_REST_MPS + slack_m
        # The estimate of height drifts during a flight, so the ground may come early.
        self.at_home = (low_enough and centred and at_rest) or now.vehicle.airborne is False
        return (*self.spot[:2], down_m)

    def _must_wait(self, now: Situation, here: Vector) -> bool:
        """Drones whose spots are too close to descend together go in turn, lowest id first."""
        assert self.spot
        around = now.around
        for drone in around.trusted & around.tracks.keys():
            heartbeat = around.heartbeats.get(drone)
            there = around.tracks[drone].position_at(now.time_s)
            lower_m = there[2] - here[2]
            first = lower_m > _LOWER_M or (lower_m > -_LOWER_M and drone < self._settings.system_id)
            near = math.dist(there[:2], self.spot[:2]) < self._near_m
            if first and near and (heartbeat is None or heartbeat.armed):
                return True
        return False

    def led(self, here: Vector, goal: Vector) -> Motion:
        """A goal at rest on the way to `goal`, near enough that the pull towards it is gentle."""
        assert self.spot
        cruising_m = self._settings.target.transit_mps / self._settings.flock.k_ref
        far = math.dist(here[:2], self.spot[:2]) > _STRAGGLING_M
        way = capped((*moved(goal, here, -1)[:2], 0.0), cruising_m if far else _LEAD_M)
        return Motion((*moved(here, way, 1)[:2], goal[2]), ZERO)

    def is_ahead_of(self, flock: Vector, here: Vector, room_m: float) -> bool:
        """Whether joining the flock would mean flying away from home. Once true, it stays so."""
        assert self.spot
        nearer_m = math.dist(flock[:2], self.spot[:2]) - math.dist(here[:2], self.spot[:2])
        self._ahead |= nearer_m > _STRAGGLING_M + 2 * room_m
        return self._ahead
