"""Where a neighbour may be, once it has fallen silent.

Nobody can tell which of these has happened, so the flock keeps clear of them all:

- Its radio has failed. It keeps its place for two seconds while it drops a layer, and then holds.
- Its process has died. PX4 flies on for up to a second, and then holds at the same height.
- It is coming down, in PX4's Land mode or without a position.
- It is still keeping its place.
"""

import math
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, capped, moved
from onboard.link.track import Track
from onboard.settings import VehicleSettings

# The soonest that PX4 stops a drone whose process has died, in seconds of its last velocity.
_SOONEST_STOP_S = 1.0
# After the link's timeout: a second until the drone holds, and then its braking.
_LATEST_STOP_S = 2.2
# A neighbour that follows our rule has left its place long before this.
_PLACE_KEPT_S = 30.0
_RESPONSE_S = 0.8
# A drone without a position comes down at MPC_LAND_SPEED, 0.7 m/s, and drifts with the wind.
_SLOWEST_SINK_MPS = 0.5
_SINKS_AFTER_S = 2.0
_FASTEST_DRIFT_MPS = 5.0


class Column(NamedTuple):
    """The space below a level line, in which a drone may be stopping or coming down."""

    start_ned_m: Vector
    velocity_ned_mps: Vector
    age_s: float
    """Since it was at the start, with that velocity."""
    stops_s: tuple[float, float]
    """It goes on for a time between these two."""
    drift_m: float = 0.0
    """How far to any side the wind may have taken it."""

    def nearest(self, position_ned_m: Vector, ahead_s: float = 0.0) -> Vector:
        """The point of the line that will be nearest to this position, `ahead_s` from now."""
        north, east, _ = self.velocity_ned_mps
        to_north_m, to_east_m, _ = moved(position_ned_m, self.start_ned_m, -1)
        along_s = (to_north_m * north + to_east_m * east) / (north**2 + east**2 + 1e-9)
        soonest_s, latest_s = (min(stop_s, self.age_s + ahead_s) for stop_s in self.stops_s)
        return moved(self.start_ned_m, (north, east, 0.0), min(max(along_s, soonest_s), latest_s))

    def distance_m(self, position_ned_m: Vector, ahead_s: float) -> float:
        """Seen from above, and leaving out the drift."""
        nearest = self.nearest(position_ned_m, ahead_s)
        return math.dist(nearest[:2], position_ned_m[:2])


class SilentDrone:
    def __init__(
        self,
        settings: VehicleSettings,
        last: Track,
        *,
        follows_our_rule: bool,
    ) -> None:
        self.heard_s = last.heard_s
        self.adrift = False
        """It has said that it is losing its position."""
        self.was_leaving = False
        """It was dropping out of the flock already."""
        self._settings = settings
        velocity = capped(last.velocity_ned_mps, settings.limits.speed_mps)
        self._last = self._place = Motion(last.position_ned_m, (*velocity[:2], 0.0))
        self._place_s = last.heard_s
        self._from_goal_m: Vector | None = None
        stops = follows_our_rule and settings.failsafe.swarm_lost != "continue"
        self._place_kept_s = _PLACE_KEPT_S if stops else math.inf

    def column(self, time_s: float) -> Column:
        age_s, start = time_s - self.heard_s, self._last.position_ned_m
        stops_s = (_SOONEST_STOP_S, self._settings.link.timing.silence_s + _LATEST_STOP_S)
        if not self.adrift:
            return Column(start, self._last.velocity_ned_mps, age_s, stops_s)
        sunk_m = _SLOWEST_SINK_MPS * max(age_s - _SINKS_AFTER_S, 0)
        start = moved(start, (0.0, 0.0, 1.0), sunk_m)
        drift_m = _FASTEST_DRIFT_MPS * age_s
        return Column(start, self._last.velocity_ned_mps, age_s, stops_s, drift_m)

    def place(self, time_s: float, goal: Motion | None) -> Motion | None:
        """Where it is if it still keeps its place. Call this in every round."""
        if self.adrift or time_s - self.heard_s > self._place_kept_s:
            return None
        step_s, self._place_s = time_s - self._place_s, time_s
        position, velocity = moved(*self._place, step_s), self._place.velocity_ned_mps
        wanted = ZERO
        if goal:
            self._from_goal_m = self._from_goal_m or moved(position, goal.position_ned_m, -1)
            wanted = keep_place(self._settings, goal, self._from_goal_m, position)
        velocity = moved(velocity, moved(wanted, velocity, -1), min(step_s / _RESPONSE_S, 1))
        self._place = Motion(position, velocity)
        return self._place


def keep_place(
    settings: VehicleSettings, goal: Motion, from_goal_m: Vector, position_ned_m: Vector
) -> Vector:
    """The velocity that holds a fixed offset from the goal. It needs no neighbour."""
    to_place_m = moved(moved(goal.position_ned_m, from_goal_m, 1), position_ned_m, -1)
    wanted = moved(goal.velocity_ned_mps, to_place_m, settings.flock.k_ref)
    return capped(wanted, settings.limits.speed_mps)
