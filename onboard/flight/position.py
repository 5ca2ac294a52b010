"""This drone's own position: whether to believe it, and what to tell the others."""

import math

from onboard.base.geo import ZERO, LocalFrame, Motion, Vector, moved
from onboard.flight.vehicle import VehicleState
from onboard.link.records.condition import Condition, Quality
from onboard.link.telemetry import Fix
from onboard.settings import VehicleSettings

POSITION_STALE_S = 0.5
# MAVLink's GPS_FIX_TYPE_3D_FIX.
_3D_FIX = 3
# A step that the velocity and the hardest manoeuvre cannot explain by this much is a reset.
_RESET_M = 0.5
_MANOEUVRE_MPS2 = 10.0
# For this long after GNSS comes back, a reset is the estimator catching up with the truth.
_RECOVERY_S = 5.0


def quality_of(vehicle: VehicleState) -> Quality:
    if not vehicle.position_valid:
        return Quality.LOST
    no_fix = vehicle.fix_type is not None and vehicle.fix_type < _3D_FIX
    return Quality.FAILING if no_fix else Quality.GOOD


def estimate_of(frame: LocalFrame, time_s: float, vehicle: VehicleState) -> Motion | None:
    """PX4's own estimate, carried forward to now. None if it is old or cannot be believed."""
    fix, age_s = vehicle.fix, time_s - vehicle.fix_s
    if fix is None or not (fix.is_possible() and vehicle.position_valid):
        return None
    if not age_s <= POSITION_STALE_S:
        return None
    position = frame.to_ned(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
    return Motion(moved(position, fix.velocity_ned_mps, max(age_s, 0)), fix.velocity_ned_mps)


def condition_of(vehicle: VehicleState, own: Motion | None, estimate: Motion | None) -> Condition:
    reset_m = moved(estimate.position_ned_m, own.position_ned_m, -1) if own and estimate else ZERO
    return Condition(
        quality_of(vehicle),
        vehicle.fix_type,
        vehicle.satellites,
        vehicle.accuracy_m,
        vehicle.vertical_accuracy_m,
        vehicle.return_height_m,
        reset_m[:2],
        offboard=vehicle.offboard,
    )


class OwnPosition:
    """PX4's estimate with its resets taken out, from takeoff to landing.

    A reset moves the estimate and not the aircraft. To fly by the new estimate would take the
    drone into its neighbours' places, while all of them saw it keep its own.
    """

    def __init__(self, settings: VehicleSettings) -> None:
        self._frame = LocalFrame(settings.origin)
        self._booted_s: float | None = None
        self._last_fix: Fix | None = None
        self._resets_m = ZERO
        self._unaided_s = -math.inf

    @property
    def clock_lead_s(self) -> float:
        """The clock that `to_broadcast` gives, less the agent's."""
        return -(self._booted_s or 0.0)

    def motion(self, time_s: float, vehicle: VehicleState) -> Motion | None:
        estimate = estimate_of(self._frame, time_s, vehicle)
        if quality_of(vehicle) is not Quality.GOOD:
            self._unaided_s = time_s
        if not (vehicle.airborne and vehicle.position_valid):
            self._resets_m, self._last_fix = ZERO, None
        if estimate is None or vehicle.fix is None:
            return None
        # Set once: a fix that the autopilot's link delays would turn the clock back.
        if self._booted_s is None:
            self._booted_s = vehicle.fix_s - vehicle.fix.clock_s
        if self._last_fix and time_s - self._unaided_s > _RECOVERY_S:
            self._resets_m = moved(self._resets_m, self._reset_m(self._last_fix, vehicle.fix), 1)
        self._last_fix = vehicle.fix
        return estimate._replace(position_ned_m=moved(estimate.position_ned_m, self._resets_m, -1))

    def _reset_m(self, before: Fix, after: Fix) -> Vector:
        step_s = after.clock_s - before.clock_s
        if not 0 < step_s <= POSITION_STALE_S:
            return ZERO
        expected = self._frame.to_ned(*before[1:4])
        for fix in (before, after):
            expected = moved(expected, fix.velocity_ned_mps, step_s / 2)
        step_m = moved(self._frame.to_ned(*after[1:4]), expected, -1)
        explained_m = _RESET_M + _MANOEUVRE_MPS2 * step_s**2 / 4
        return step_m if math.hypot(*step_m) > explained_m else ZERO

    def to_broadcast(self, time_s: float, vehicle: VehicleState, own: Motion | None) -> Fix | None:
        """Carried forward to now, so that every round gives the others a fresh one to measure."""
        if own is None or vehicle.fix is None:
            return None
        place = self._frame.to_global(own.position_ned_m)
        return Fix(time_s + self.clock_lead_s, *place, own.velocity_ned_mps)
