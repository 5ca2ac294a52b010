"""The part of PX4's behaviour that crowdvet relies on: modes, arming and failsafes."""

import math

from onboard.base.geo import ZERO, LocalFrame, Motion, Vector, moved
from onboard.flight.vehicle import REQUESTED_MODES, Mode, Request, VehicleState
from onboard.link.telemetry import Fix, Heartbeat
from sitl.world.auto_flight import LANDING_MPS, AutoFlight, landing_mps, stopping_point
from sitl.world.camera import CameraTrigger, Exposure
from sitl.world.dynamics import Airframe
from sitl.world.estimator import Estimator

OFFBOARD_LOSS_S = 1.0
# NAV_ACC_RAD and NAV_MC_ALT_RAD.
_ARRIVED_M, _AT_HEIGHT_M = 2.0, 0.8


class AutopilotModel:
    def __init__(
        self,
        frame: LocalFrame,
        airframe: Airframe,
        gnss_error_m: Vector = ZERO,
        uptime_s: float = 1.0,
    ) -> None:
        self.airframe = airframe
        self.estimator = Estimator(gnss_error_m)
        self.camera = CameraTrigger()
        self.mode = Mode.HOLD
        self.armed = self.airborne
        self.failsafe = False
        self.battery_percent = 100
        self.takeoff_height_m = 2.5
        self.return_height_m = 0.0
        """RTL_RETURN_ALT. A vehicle that is higher already returns at the height that it has."""
        self._frame = frame
        self._home = self._anchor = self._estimate().position_ned_m
        self._auto = AutoFlight(self._estimate())
        self._landing = self._descending_blind = False
        self._uptime_s = uptime_s
        self._setpoint = ZERO
        self._setpoint_s = -math.inf

    @property
    def airborne(self) -> bool:
        return self.airframe.position_ned_m[2] < -0.1

    def _estimate(self) -> Motion:
        return self.estimator.estimate(self.airframe.position_ned_m, self.airframe.velocity_ned_mps)

    def state(self, time_s: float) -> VehicleState:
        position, velocity = self._estimate()
        accuracy_m, fix_type, satellites = self.estimator.receiver()
        return VehicleState(
            heartbeat=Heartbeat(self.mode.value, self.armed, self.failsafe),
            heartbeat_s=time_s,
            fix=Fix(self._uptime_s, *self._frame.to_global(position), velocity),
            fix_s=time_s,
            heading_deg=self.airframe.heading_deg,
            airborne=self.airborne,
            battery_percent=self.battery_percent,
            armable=self.estimator.valid,
            position_valid=self.estimator.valid,
            accuracy_m=accuracy_m,
            vertical_accuracy_m=accuracy_m,
            fix_type=fix_type,
            satellites=satellites,
            return_height_m=self.return_height_m or None,
            shot=self.camera.shot,
        )

    def reset_estimate(self, step_m: Vector) -> None:
        """PX4 moves its own setpoint along with a reset, so a vehicle that holds stays put."""
        self.estimator.gnss_error_m = moved(self.estimator.gnss_error_m, step_m, 1)
        self._anchor = moved(self._anchor, step_m, 1)
        self._auto.position_ned_m = moved(self._auto.position_ned_m, step_m, 1)

    def set_velocity(self, setpoint_ned_mps: Vector, heading_deg: float | None = None) -> None:
        self._setpoint, self._setpoint_s = setpoint_ned_mps, self._uptime_s
        if heading_deg is not None and self.mode is Mode.OFFBOARD:
            self.airframe.heading_setpoint_deg = heading_deg

    def request(self, request: Request) -> bool:
        if request in (Request.ARM, Request.DISARM):
            if request is Request.ARM and not self.armed:
                self._home = self._estimate().position_ned_m
                self.set_mode(Mode.HOLD)
            self.armed = request is Request.ARM or self.airborne
            return self.armed == (request is Request.ARM)
        return self.set_mode(REQUESTED_MODES[request])

    def set_mode(self, mode: Mode) -> bool:
        if self._descending_blind or (mode is Mode.OFFBOARD and self._offboard_is_lost()):
            return False
        now = self._estimate()
        north_m, east_m, down_m = stopping_point(now)
        if mode is Mode.TAKEOFF:
            down_m = -self.takeoff_height_m
        elif mode is Mode.RETURN:
            # PX4 goes back to where it was, and climbs there.
            north_m, east_m, _ = now.position_ned_m
            down_m = min(down_m, -self.return_height_m)
        self.mode, self.failsafe, self._landing = mode, False, mode is Mode.LAND
        self._anchor, self._auto = (north_m, east_m, down_m), AutoFlight(now)
        return True

    def _offboard_is_lost(self) -> bool:
        return self._uptime_s - self._setpoint_s > OFFBOARD_LOSS_S

    def advance(self, duration_s: float) -> None:
        self.estimator.advance(duration_s)
        self._run_failsafes()
        if not self.camera.is_idle:
            truth = Exposure(self.airframe.position_ned_m, self.airframe.heading_deg)
            self.camera.run(self._uptime_s, self._estimate().position_ned_m, truth)
        self._uptime_s += duration_s
        if self.armed and self._descending_blind:
            self.airframe.drift(LANDING_MPS, duration_s)
            self.armed = self.airframe.position_ned_m[2] < 0
        elif self.armed:
            velocity, acceleration = self._setpoint, ZERO
            if self.mode is not Mode.OFFBOARD:
                velocity, acceleration = self._navigate(duration_s), self._auto.acceleration_mps2
            # The controller makes the estimated velocity follow the setpoint, not the true one.
            velocity = moved(velocity, self.estimator.velocity_error_mps, -1)
            self.airframe.advance(velocity, duration_s, acceleration)
            self.armed = not self._landing or self.airframe.position_ned_m[2] < 0

    def _run_failsafes(self) -> None:
        was_blind, self._descending_blind = self._descending_blind, False
        if self.armed and not self.estimator.valid:
            # PX4 reports its Descend mode as Land.
            self.mode, self.failsafe, self._descending_blind = Mode.LAND, True, True
        elif was_blind or (self.mode is Mode.OFFBOARD and self._offboard_is_lost()):
            self.set_mode(Mode.HOLD)
            self.failsafe = self.armed

    def _navigate(self, duration_s: float) -> Vector:
        here = self._estimate().position_ned_m
        if abs(self._anchor[2] - here[2]) < _AT_HEIGHT_M:
            if self.mode is Mode.TAKEOFF:
                self.mode = Mode.HOLD
            elif self.mode is Mode.RETURN:
                self._anchor = (*self._home[:2], self._anchor[2])
                self._landing |= math.dist(here[:2], self._home[:2]) < _ARRIVED_M
        sink_mps = landing_mps(-self.airframe.position_ned_m[2]) if self._landing else None
        return self._auto.setpoint(here, self._anchor, sink_mps, duration_s)
