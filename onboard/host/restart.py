"""Keeps a process that was started again from taking a vehicle that it was not given.

PX4 leaves its offboard failsafe by itself as soon as setpoints come again. So even the zero
setpoints of a drone that is merely ready would take back a vehicle that was lost in flight.
"""

import contextlib
from pathlib import Path

from onboard.flight.vehicle import VehicleState


class RestartGuard:
    def __init__(self, *, automatic: bool, marker: Path | None) -> None:
        """`marker` is a file that outlasts the process, to say that a flight has been begun."""
        self._automatic = automatic
        self._marker = marker
        self._has_flown = bool(marker and marker.exists())
        self._found_flying: bool | None = None

    def watch(self, vehicle: VehicleState, *, started: bool = False) -> None:
        """`started` is true once crowdvet has begun a flight, even one that PX4 will refuse."""
        heartbeat = vehicle.heartbeat
        if heartbeat is None:
            return
        if self._found_flying is None:
            # One that is armed on the ground may be in the middle of its takeoff.
            self._found_flying = heartbeat.armed
        # In any other mode, it takes the pilot's switch or the operator's command to begin.
        chosen_mode = not (vehicle.offboard or heartbeat.failsafe)
        if not heartbeat.armed or (chosen_mode and not self._automatic):
            self._found_flying = False
        if (heartbeat.armed or started) and self._marker:
            with contextlib.suppress(OSError):
                self._marker.touch()
            self._marker = None

    @property
    def objection(self) -> str | None:
        if self._found_flying and self._automatic:
            return "the vehicle was flying before crowdvet started, so `auto` leaves it alone"
        if self._found_flying:
            return "the vehicle was flying before crowdvet started; select Hold or Position mode"
        if self._automatic and self._has_flown:
            return "`auto` has had its one flight; stop the service and start it for another"
        return None
