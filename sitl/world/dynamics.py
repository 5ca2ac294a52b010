"""How a PX4 multicopter follows a velocity setpoint: PX4's velocity loop on a point mass with drag.

The gains and limits are PX4 1.16's defaults. Horizontal quantities are complex: north + east·j.
"""

import cmath
import math

from onboard.base.geo import ZERO, Vector
from sitl.scenario.vehicles import CLIMB_MAX_MPS, DESCENT_MAX_MPS, USUAL, VehicleScenario

_GRAVITY_MPS2 = 9.81
# MPC_XY_VEL_P_ACC, MPC_XY_VEL_I_ACC and MPC_XY_VEL_D_ACC; MPC_Z_VEL_P_ACC and MPC_Z_VEL_I_ACC.
_P_PER_S, _I_PER_S2, _D = 1.8, 0.4, 0.2
_VERTICAL_P_PER_S, _VERTICAL_I_PER_S2 = 4.0, 2.0
# MPC_TILTMAX_AIR is 45°, which gives this in level flight.
MOST_HORIZONTAL_MPS2 = _GRAVITY_MPS2
# MPC_THR_MIN and MPC_THR_MAX, on an airframe that hovers at half thrust.
_LEAST_THRUST_MPS2, _MOST_THRUST_MPS2 = 0.24 * _GRAVITY_MPS2, 2 * _GRAVITY_MPS2
# MPC_THR_XY_MARG, which is kept for sideways flight however hard it climbs.
_THRUST_MARGIN_MPS2 = 0.3 * _MOST_THRUST_MPS2
# MC_YAW_P and MC_YAWRATE_MAX.
_YAW_P_PER_S, _MOST_YAW_RAD_PER_S = 2.8, math.radians(200)
# Only these three are fitted. They stand for the attitude and rate loops, the motors and all delay.
_TILT_P_PER_S, _RATE_LAG_S, _THRUST_LAG_S = 3.2, 0.09, 0.13
# With no lag at all, the paper's velocity-matching term feeds back on itself and diverges.
_IDEAL_LAG_S = 0.1
_MAX_STEP_S = 0.025


class Airframe:
    def __init__(self, position_ned_m: Vector, vehicle: VehicleScenario = USUAL) -> None:
        self.wind_mps = 0j
        self.heading_setpoint_deg = 0.0
        self._ideal = vehicle.model == "ideal"
        self._drag_per_s, self._max_speed_mps = vehicle.drag_per_s, vehicle.max_speed_mps
        self._place, self._down_m = complex(*position_ned_m[:2]), position_ned_m[2]
        self._yaw_rad = 0.0
        self.trim(0j)

    @property
    def position_ned_m(self) -> Vector:
        return self._place.real, self._place.imag, self._down_m

    @property
    def velocity_ned_mps(self) -> Vector:
        return self._velocity.real, self._velocity.imag, self._sink_mps

    @property
    def heading_deg(self) -> float:
        return math.degrees(self._yaw_rad) % 360

    @property
    def attitude_rad(self) -> Vector:
        """Roll, pitch and yaw."""
        tilt_rad, towards_rad = cmath.polar(self._tilt_rad)
        lean = cmath.rect(math.sin(tilt_rad), towards_rad - self._yaw_rad)
        return math.asin(lean.imag), -math.atan2(lean.real, math.cos(tilt_rad)), self._yaw_rad

    def trim(self, wind_mps: complex, velocity_mps: complex = 0j) -> None:
        """Be as after long level flight at this velocity, in this steady wind."""
        self.wind_mps, self._velocity = wind_mps, velocity_mps
        against_drag = self._drag_per_s * (velocity_mps - wind_mps)
        self._integral = _within(against_drag, MOST_HORIZONTAL_MPS2)
        self._tilt_rad = _tilt_for(self._integral)
        self._thrust_mps2 = math.hypot(abs(self._integral), _GRAVITY_MPS2)
        self._acceleration = self._tilt_rad_per_s = 0j
        self._sink_mps = self._vertical_integral = 0.0

    def advance(
        self, setpoint_ned_mps: Vector, duration_s: float, feed_forward_ned_mps2: Vector = ZERO
    ) -> None:
        """PX4's own modes add an acceleration. Velocity setpoints in offboard mode have none."""
        wanted, sink_mps = complex(*setpoint_ned_mps[:2]), setpoint_ned_mps[2]
        ahead_mps2, sink_mps2 = complex(*feed_forward_ned_mps2[:2]), feed_forward_ned_mps2[2]
        if not self._ideal:
            wanted = _within(wanted, self._max_speed_mps)
            sink_mps = min(max(sink_mps, -CLIMB_MAX_MPS), DESCENT_MAX_MPS)
        steps = math.ceil(duration_s / _MAX_STEP_S - 1e-9)
        for _ in range(steps):
            step_s = duration_s / steps
            if self._ideal:
                self._velocity += (wanted - self._velocity) * step_s / _IDEAL_LAG_S
                self._sink_mps += (sink_mps - self._sink_mps) * step_s / _IDEAL_LAG_S
            else:
                lift_mps2 = self._lift(sink_mps, sink_mps2, step_s)
                self._fly(
                    self._horizontal(wanted, ahead_mps2, lift_mps2, step_s), lift_mps2, step_s
                )
            self._move(step_s)
        self._turn(duration_s)

    def drift(self, sink_mps: float, duration_s: float) -> None:
        """Stay level and go with the wind, as a vehicle does that has no position."""
        self._integral = 0j
        steps = math.ceil(duration_s / _MAX_STEP_S - 1e-9)
        for _ in range(steps):
            step_s = duration_s / steps
            self._fly(0j, self._lift(sink_mps, 0.0, step_s), step_s)
            self._move(step_s)

    def _lift(self, sink_mps: float, ahead_mps2: float, step_s: float) -> float:
        """The upward thrust to ask for. The integrator stops at the motors' limits."""
        error_mps = sink_mps - self._sink_mps
        asked = _GRAVITY_MPS2 - ahead_mps2 - _VERTICAL_P_PER_S * error_mps - self._vertical_integral
        allowed = min(max(asked, _LEAST_THRUST_MPS2), _MOST_THRUST_MPS2)
        if (asked - allowed) * error_mps >= 0:
            self._vertical_integral += _VERTICAL_I_PER_S2 * error_mps * step_s
        return allowed

    def _horizontal(
        self, wanted: complex, ahead_mps2: complex, lift_mps2: float, step_s: float
    ) -> complex:
        """The acceleration to lean for.

        What the vehicle will fall short of it unwinds the integrator. That happens at the limits
        of tilt and thrust, and also in a descent, whose thrust is less than a hover's.
        """
        error = wanted - self._velocity
        asked = ahead_mps2 + _P_PER_S * error + self._integral - _D * self._acceleration
        spare_mps2 = max(math.sqrt(_MOST_THRUST_MPS2**2 - lift_mps2**2), _THRUST_MARGIN_MPS2)
        lift_share = lift_mps2 / _GRAVITY_MPS2
        allowed = _within(asked, min(MOST_HORIZONTAL_MPS2, spare_mps2 / lift_share))
        shortfall = asked - _within(allowed * lift_share, abs(asked))
        self._integral += _I_PER_S2 * (error - 2 / _P_PER_S * shortfall) * step_s
        return allowed

    def _fly(self, horizontal_mps2: complex, lift_mps2: float, step_s: float) -> None:
        tilt_setpoint = _tilt_for(horizontal_mps2)
        # PX4 sets the thrust for the tilt that it asks for, so the height dips or rises in a turn.
        thrust = min(lift_mps2 / math.cos(abs(tilt_setpoint)), _MOST_THRUST_MPS2)
        self._thrust_mps2 += (thrust - self._thrust_mps2) * step_s / _THRUST_LAG_S
        rate = _TILT_P_PER_S * (tilt_setpoint - self._tilt_rad)
        self._tilt_rad_per_s += (rate - self._tilt_rad_per_s) * step_s / _RATE_LAG_S
        self._tilt_rad += self._tilt_rad_per_s * step_s

        tilt_rad, towards_rad = cmath.polar(self._tilt_rad)
        push = cmath.rect(self._thrust_mps2 * math.sin(tilt_rad), towards_rad)
        self._acceleration = push + self._drag_per_s * (self.wind_mps - self._velocity)
        self._velocity += self._acceleration * step_s
        falling_mps2 = _GRAVITY_MPS2 - self._thrust_mps2 * math.cos(tilt_rad)
        self._sink_mps += (falling_mps2 - self._drag_per_s * self._sink_mps) * step_s

    def _move(self, step_s: float) -> None:
        self._place += self._velocity * step_s
        self._down_m += self._sink_mps * step_s
        if self._down_m >= 0:
            self._down_m, self._sink_mps, self._vertical_integral = 0.0, 0.0, 0.0
            self._velocity = self._acceleration = self._integral = self._tilt_rad = 0j

    def _turn(self, duration_s: float) -> None:
        off_rad = math.remainder(math.radians(self.heading_setpoint_deg) - self._yaw_rad, math.tau)
        turn_rad = off_rad * (1 - math.exp(-_YAW_P_PER_S * duration_s))
        most_rad = _MOST_YAW_RAD_PER_S * duration_s
        self._yaw_rad += min(max(turn_rad, -most_rad), most_rad)


def _within(value: complex, limit: float) -> complex:
    size = abs(value)
    return value if size <= limit else value * (limit / size)


def _tilt_for(horizontal_mps2: complex) -> complex:
    """The angle from upright, in the direction of the lean."""
    size_mps2, towards_rad = cmath.polar(horizontal_mps2)
    return cmath.rect(math.atan(size_mps2 / _GRAVITY_MPS2), towards_rad)
