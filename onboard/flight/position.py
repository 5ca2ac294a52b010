"""This drone's own position: whether to believe it, and what to tell the others."""

from onboard.base.geo import LocalFrame, Motion, moved
from onboard.flight.health import POSITION_STALE_S
from onboard.flight.vehicle import VehicleState
from onboard.link.telemetry import Fix
from onboard.settings import VehicleSettings


class OwnPosition:
    def __init__(self, settings: VehicleSettings) -> None:
        self._frame = LocalFrame(settings.origin)
        self._booted_s: float | None = None

    def motion(self, time_s: float, vehicle: VehicleState) -> Motion | None:
        fix, age_s = vehicle.fix, time_s - vehicle.fix_s
        if fix is None or not fix.is_possible() or not age_s <= POSITION_STALE_S:
            return None
        position = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
        return Motion(moved(position, fix.velocity_ned_mps, max(age_s, 0)), fix.velocity_ned_mps)

    def to_broadcast(self, time_s: float, vehicle: VehicleState, own: Motion | None) -> Fix | None:
        """Carried forward to now, so that every round gives the others a fresh one to measure."""
        if own is None or vehicle.fix is None:
            return None
        # Set once: a fix that the autopilot's link delays would turn the clock back.
        if self._booted_s is None:
            self._booted_s = vehicle.fix_s - vehicle.fix.clock_s
        place = self._frame.to_global(own.position_ned_m)
        return Fix(time_s - self._booted_s, *place, own.velocity_ned_mps)
