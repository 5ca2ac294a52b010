"""The end of `home`: from above the origin to this drone's own spot, and down towards it."""

import math

from onboard.base.geo import ZERO, LocalFrame, Motion, Vector, capped, level, moved
from onboard.flight.situation import Situation
from onboard.mission.columns import LEVEL_M, Columns
from onboard.route.zones import Zones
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
# A landing has stalled when no drone near the spot has got a metre further in this long.
_STALLED_S, _PROGRESS_M = 6.0, 1.0
# In separations.
_NEAR, _ABOUT = 1.2, 4.0


class Homing:
    def __init__(self, settings: VehicleSettings, columns: Columns) -> None:
        self.spot: Vector | None = None
        """Where this drone took off."""
        self._settings = settings
        self._columns = columns
        self._frame = LocalFrame(settings.origin)
        self._seen_on_ground = False
        self._near_m = _NEAR * settings.flock.separation_m
        self.cancel()

    def cancel(self) -> None:
        self.over_spot = self.at_home = self._ahead = False
        self._place: Vector | None = None
        """Where it lands: its spot, unless that is blocked."""
        self._left_m: dict[int, float] = {}
        """The least way to go that this drone, or the least height that a neighbour, has had."""
        self._stalled_s = 0.0
        self._lowest_m = -math.inf
        """Its goal never rises again, so no claim can lift it step by step."""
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

    def goal(
        self, now: Situation, own: Motion, cruise_down_m: float, zones: Zones | None
    ) -> Vector:
        """Call this in each round that the drone spends making for its spot."""
        assert self.spot
        here, place = own.position_ned_m, self._place or self.spot
        off_m = math.dist(here[:2], place[:2])
        self.over_spot |= off_m < self._near_m
        self._lowest_m = max(self._lowest_m, here[2] if self.over_spot else cruise_down_m)
        self._watch_progress(here, off_m)
        # In gusts, or among claims that follow it about, it takes ever less care.
        slack_m = max(self._stalled_s / _STALLED_S - 1, 0.0)
        columns = self._columns
        clear = not columns.believed(columns.under(here))
        blockers = columns.parked_at(place) + (columns.between(here, place) if slack_m else [])
        if columns.believed(blockers):
            near = self.spot if off_m < _ABOUT * self._near_m else (*here[:2], place[2])
            self._place = place = columns.elsewhere(near, blockers, zones)
            self._stalled_s, self._left_m[self._settings.system_id] = 0.0, math.inf
            self.fence = self._settings.fence
            return (*place[:2], self._lowest_m)
        if blockers and slack_m and clear:
            self.at_home = True
            return (*here[:2], self._lowest_m)
        if off_m > self._near_m + slack_m or self._must_wait(here, place):
            return (*place[:2], self._lowest_m)

        floor_m = max(self._settings.fence.floor_m, _LOWEST_M - place[2])
        height_m, centred = -here[2], off_m < _ON_SPOT_M + slack_m
        low_enough = height_m < floor_m + _AT_FLOOR_M
        down_m = min(self._lowest_m + _SINK_M, -floor_m)
        if low_enough and self._seen_on_ground and off_m < _DRIFTED_M:
            lowered_m = _LOWERED_FLOOR_M - place[2]
            if self.fence.floor_m > lowered_m:
                self.fence = self.fence.model_copy(update={"floor_m": lowered_m})
            down_m = here[2] + _CREEP_M * centred
            low_enough = height_m + place[2] < _HAND_OVER_M
        at_rest = math.hypot(*own.velocity_ned_mps[:2]) < _AT_REST_MPS + slack_m
        ready = (low_enough or slack_m > 1) and centred and at_rest
        # The estimate of height drifts during a flight, so the ground may come early.
        self.at_home = (ready and clear) or now.vehicle.airborne is False
        return (*place[:2], down_m)

    def _watch_progress(self, here: Vector, off_m: float) -> None:
        """To wait for a neighbour that is coming down is progress too."""
        left_m = {self._settings.system_id: off_m - here[2]}
        for region in self._columns.regions:
            if math.hypot(*region.offset_m(here)[:2]) < _ABOUT * self._near_m and region.forces:
                left_m[region.id] = -region.start_ned_m[2]
        self._stalled_s += 1 / self._settings.rate_hz
        for drone, way_m in left_m.items():
            if 0 < way_m < self._left_m.setdefault(drone, way_m) - _PROGRESS_M:
                self._left_m[drone], self._stalled_s = way_m, 0.0

    def _must_wait(self, here: Vector, place: Vector) -> bool:
        """Drones whose spots are too close to descend together go in turn, lowest id first."""
        if self._stalled_s > _STALLED_S:
            return False
        for region in self._columns.regions:
            lower_m = region.start_ned_m[2] - here[2]
            first = lower_m > LEVEL_M or (
                lower_m > -LEVEL_M and region.id < self._settings.system_id
            )
            if first and math.dist(region.start_ned_m[:2], place[:2]) < self._near_m:
                return True
        return False

    def led(self, here: Vector, goal: Vector) -> Motion:
        """A goal at rest on the way to `goal`, near enough that the pull towards it is gentle."""
        assert self.spot
        cruising_m = self._settings.target.transit_mps / self._settings.flock.k_ref
        far = math.dist(here[:2], self.spot[:2]) > _STRAGGLING_M
        way = capped(level(moved(goal, here, -1)), cruising_m if far else _LEAD_M)
        return Motion((*moved(here, way, 1)[:2], goal[2]), ZERO)

    def is_ahead_of(self, flock: Vector, here: Vector, room_m: float) -> bool:
        """Whether joining the flock would mean flying away from home. Once true, it stays so."""
        assert self.spot
        nearer_m = math.dist(flock[:2], self.spot[:2]) - math.dist(here[:2], self.spot[:2])
        self._ahead |= nearer_m > _STRAGGLING_M + 2 * room_m
        return self._ahead
