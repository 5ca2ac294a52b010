"""How PX4 flies by itself in Hold, Return and Land: a smooth trajectory, which it then follows.

The limits are PX4 1.16's defaults. They are much gentler than the answer to a velocity setpoint,
so a drone that falls out of offboard mode at speed goes on a long way.
"""

import math

import numpy as np

from onboard.base.geo import ZERO, Motion, Vector, moved
from sitl.scenario.vehicles import CLIMB_MAX_MPS, DESCENT_MAX_MPS

# MPC_XY_CRUISE, MPC_ACC_HOR and MPC_JERK_AUTO. The last two hold for each axis.
_CRUISE_MPS, _ACCELERATION_MPS2, _JERK_MPS3 = 5.0, 3.0, 4.0
# MPC_XY_P and MPC_Z_P.
_P_PER_S = 0.95
# The navigator allows this long for the braking to build up.
_BRAKING_DELAY_S = 0.6
LANDING_MPS = 0.7
"""MPC_LAND_SPEED."""
# MPC_LAND_ALT2 and MPC_LAND_ALT1, between which a descent slows to that.
_SLOWING_M = (5.0, 10.0)


def stopping_point(motion: Motion) -> Vector:
    """Where PX4 chooses to hold or to land."""
    north_mps, east_mps, _ = motion.velocity_ned_mps
    ahead_s = math.hypot(north_mps, east_mps) / (2 * _ACCELERATION_MPS2) + _BRAKING_DELAY_S
    return moved(motion.position_ned_m, (north_mps, east_mps, 0.0), ahead_s)


def landing_mps(height_m: float) -> float:
    return float(np.interp(height_m, _SLOWING_M, (LANDING_MPS, DESCENT_MAX_MPS)))


class AutoFlight:
    def __init__(self, start: Motion) -> None:
        self.position_ned_m, self._velocity = start
        self.acceleration_mps2 = ZERO

    def setpoint(
        self, here_ned_m: Vector, waypoint_ned_m: Vector, sink_mps: float | None, duration_s: float
    ) -> Vector:
        """The velocity to fly next. `sink_mps` takes the place of the waypoint's height."""
        north_m, east_m, down_m = moved(waypoint_ned_m, self.position_ned_m, -1)
        per_s = _closing_per_s(math.hypot(north_m, east_m), _CRUISE_MPS)
        if sink_mps is None:
            # It flies a straight line, at the pace that the slower part of the way allows.
            most_mps = DESCENT_MAX_MPS if down_m > 0 else CLIMB_MAX_MPS
            per_s = min(per_s, _closing_per_s(abs(down_m), most_mps))
            sink_mps = down_m * per_s
        else:
            self.position_ned_m = (*self.position_ned_m[:2], here_ned_m[2])
        self._follow((north_m * per_s, east_m * per_s, sink_mps), duration_s)
        return moved(self._velocity, moved(self.position_ned_m, here_ned_m, -1), _P_PER_S)

    def _follow(self, wanted_mps: Vector, duration_s: float) -> None:
        """The axis with the most to do sets the pace, so that all three finish together."""
        lacking_mps = moved(wanted_mps, self._velocity, -1)
        most_mps = max(map(abs, lacking_mps))
        step_mps2 = _JERK_MPS3 * duration_s
        easing_mps2 = math.sqrt(2 * _JERK_MPS3 * most_mps + step_mps2**2) - step_mps2
        per_s = min(easing_mps2, _ACCELERATION_MPS2) / most_mps if most_mps else 0.0
        north, east, down = (
            now + min(max(lacking * per_s - now, -step_mps2), step_mps2)
            for now, lacking in zip(self.acceleration_mps2, lacking_mps, strict=True)
        )
        self.acceleration_mps2 = north, east, down
        self._velocity = moved(self._velocity, self.acceleration_mps2, duration_s)
        self.position_ned_m = moved(self.position_ned_m, self._velocity, duration_s)


def _closing_per_s(distance_m: float, most_mps: float) -> float:
    """Speed over distance. PX4 keeps room to stop, and time to reverse its acceleration first."""
    distance_m = max(distance_m, 1e-6)
    reserve_mps = 2 * _ACCELERATION_MPS2**2 / _JERK_MPS3
    stoppable_mps = math.sqrt(reserve_mps**2 + 2 * _ACCELERATION_MPS2 * distance_m) - reserve_mps
    return min(stoppable_mps, most_mps) / distance_m
