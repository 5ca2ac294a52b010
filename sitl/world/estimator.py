"""Where a modelled PX4 believes that it is, with GNSS and without."""

from onboard.base.geo import ZERO, Motion, Vector, moved

# EKF2_NOAID_TOUT: how long PX4 flies on its inertial sensors before it gives up on the position.
_DEAD_RECKONING_S = 5.0
_RTK_ACCURACY_M = 0.02
_NO_FIX, _3D_FIX, _RTK_FIX = 0, 3, 6
_SATELLITES = 16


class Estimator:
    def __init__(self, gnss_error_m: Vector = ZERO) -> None:
        self.gnss_error_m = gnss_error_m
        self.gnss_accuracy_m = 0.0
        """The standard deviation of that error, which the receiver reports."""
        self.gnss_error_mps = ZERO
        """The velocity's error. A spoofer adds one that fits its false positions."""
        self.has_gnss = True
        self.bias_mps2: Vector = (0.06, 0.0, 0.0)
        """The accelerometers' error, which shows only while there is no GNSS."""
        self._unaided_s = 0.0

    def advance(self, duration_s: float) -> None:
        self._unaided_s = 0.0 if self.has_gnss else self._unaided_s + duration_s

    @property
    def valid(self) -> bool:
        return self._unaided_s < _DEAD_RECKONING_S

    @property
    def velocity_error_mps(self) -> Vector:
        return moved(self.gnss_error_mps, self.bias_mps2, self._unaided_s)

    def estimate(self, position_ned_m: Vector, velocity_ned_mps: Vector) -> Motion:
        error_m = moved(self.gnss_error_m, self.bias_mps2, self._unaided_s**2 / 2)
        return Motion(
            moved(position_ned_m, error_m, 1), moved(velocity_ned_mps, self.velocity_error_mps, 1)
        )

    def receiver(self) -> tuple[float | None, int, int]:
        """The accuracy, fix type and number of satellites that the receiver reports."""
        if not self.has_gnss:
            return None, _NO_FIX, 0
        if self.gnss_accuracy_m <= _RTK_ACCURACY_M:
            return _RTK_ACCURACY_M, _RTK_FIX, _SATELLITES
        return self.gnss_accuracy_m, _3D_FIX, _SATELLITES
