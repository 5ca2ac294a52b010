"""How a multicopter follows a velocity setpoint."""

import math

from onboard.base.geo import Vector

# A least-squares fit to the three velocity steps of PX4's SIH quadrotor that the tests list.
# Drag is why the real one settles at three quarters of the setpoint and then creeps up.
_P_PER_S = 1.444
_I_PER_S2 = 0.683
_DRAG_PER_S = 1.328
_TILT_LAG_S = 0.167
_MAX_ACCELERATION_MPS2 = 9.81
# Not fitted: no vertical step was measured.
_CLIMB_LAG_S = 0.35
# With no lag at all, the paper's velocity-matching term feeds back on itself and diverges.
_IDEAL_LAG_S = 0.1
_MAX_STEP_S = 0.025
# Not fitted: SIH's drag is several times a real airframe's, which leans about 10° into 5 m/s.
_WIND_DRAG_PER_S = 0.35


def _share(time_constants: float) -> float:
    """How much of a step a first-order lag has followed."""
    return 1 - math.exp(-time_constants)


class Airframe:
    """Horizontal quantities are complex numbers: north + east·j."""

    def __init__(self, position_ned_m: Vector, *, ideal: bool = False) -> None:
        self._ideal = ideal
        self._place = complex(*position_ned_m[:2])
        self._down_m = position_ned_m[2]
        self._velocity = self._integral = self._commanded = self._thrust = 0j
        self._sink_mps = 0.0
        self.wind_mps = 0j

    @property
    def position_ned_m(self) -> Vector:
        return self._place.real, self._place.imag, self._down_m

    @property
    def velocity_ned_mps(self) -> Vector:
        return self._velocity.real, self._velocity.imag, self._sink_mps

    def trim(self, wind_mps: complex) -> None:
        """Lean into a steady wind, as after a long hover in it."""
        self.wind_mps = wind_mps
        self._integral = self._commanded = self._thrust = -_WIND_DRAG_PER_S * wind_mps

    def drift(self, sink_mps: float, duration_s: float) -> None:
        """Stay level and go with the wind, as a vehicle does that has no position."""
        self._integral = self._commanded = self._thrust = 0j
        self._velocity += (self.wind_mps - self._velocity) * _share(duration_s * _WIND_DRAG_PER_S)
        self._sink_mps += (sink_mps - self._sink_mps) * _share(duration_s / _CLIMB_LAG_S)
        self._move(duration_s)

    def advance(self, setpoint_ned_mps: Vector, duration_s: float) -> None:
        steps = math.ceil(duration_s / _MAX_STEP_S - 1e-9)
        wanted = complex(*setpoint_ned_mps[:2])
        for _ in range(steps):
            step_s = duration_s / steps
            if self._ideal:
                self._velocity += (wanted - self._velocity) * step_s / _IDEAL_LAG_S
                self._sink_mps += (setpoint_ned_mps[2] - self._sink_mps) * step_s / _IDEAL_LAG_S
            else:
                self._respond(wanted, setpoint_ned_mps[2], step_s)
            self._move(step_s)

    def _move(self, step_s: float) -> None:
        self._place += self._velocity * step_s
        self._down_m += self._sink_mps * step_s
        if self._down_m >= 0:
            self._down_m, self._sink_mps, self._velocity = 0.0, 0.0, 0j

    def _respond(self, wanted: complex, sink_mps: float, step_s: float) -> None:
        error = wanted - self._velocity
        self._integral += _I_PER_S2 * error * step_s
        command = _P_PER_S * error + self._integral
        command /= max(abs(command) / _MAX_ACCELERATION_MPS2, 1)
        share = _share(step_s / _TILT_LAG_S)
        self._commanded += (command - self._commanded) * share
        self._thrust += (self._commanded - self._thrust) * share
        drag = _WIND_DRAG_PER_S * self.wind_mps - _DRAG_PER_S * self._velocity
        self._velocity += (self._thrust + drag) * step_s
        self._sink_mps += (sink_mps - self._sink_mps) * step_s / _CLIMB_LAG_S
