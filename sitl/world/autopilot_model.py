"""The part of PX4's behaviour that crowdvet relies on: modes, arming and the offboard failsafe."""

import math

from onboard.base.geo import ZERO, LocalFrame, Vector, capped, moved
from onboard.flight.vehicle import REQUESTED_MODES, Mode, Request, VehicleState
from onboard.link.telemetry import Fix, Heartbeat
from sitl.world.dynamics import Airframe

OFFBOARD_LOSS_S = 1.0
_CRUISE_MPS = 3.0
_LANDING_MPS = 1.5
_ARRIVED_M = 0.8


class AutopilotModel:
    def __init__(self, frame: LocalFrame, airframe: Airframe, gnss_error_m: Vector = ZERO) -> None:
        self.airframe = airframe
        self.mode = Mode.HOLD
        self.armed = self.airborne
        self.failsafe = False
        self.battery_percent = 100
        self.takeoff_height_m = 2.5
        self._frame = frame
        self._gnss_error_m = gnss_error_m
        self._home = self._anchor = airframe.position_ned_m
        self._uptime_s = 1.0
        self._setpoint = ZERO
        self._setpoint_s = -math.inf

    @property
    def airborne(self) -> bool:
        return self.airframe.position_ned_m[2] < -0.1

    def state(self, time_s: float) -> VehicleState:
        estimate = moved(self.airframe.position_ned_m, self._gnss_error_m, 1)
        fix = Fix(self._uptime_s, *self._frame.to_global(estimate), self.airframe.velocity_ned_mps)
        heartbeat = Heartbeat(self.mode.value, self.armed, self.failsafe)
        return VehicleState(
            heartbeat, time_s, fix, time_s, 0.0, self.airborne, self.battery_percent, armable=True
        )

    def set_velocity(self, setpoint_ned_mps: Vector) -> None:
        self._setpoint, self._setpoint_s = setpoint_ned_mps, self._uptime_s

    def request(self, request: Request) -> bool:
        if request in (Request.ARM, Request.DISARM):
            self.armed = request is Request.ARM or self.airborne
            return self.armed == (request is Request.ARM)
        return self.set_mode(REQUESTED_MODES[request])

    def set_mode(self, mode: Mode) -> bool:
        if mode is Mode.OFFBOARD and self._offboard_is_lost():
            return False
        self.mode, self.failsafe = mode, False
        self._anchor = self.airframe.position_ned_m
        if mode is Mode.TAKEOFF:
            self._anchor = (*self._anchor[:2], -self.takeoff_height_m)
        elif mode is Mode.RETURN:
            self._anchor = (*self._home[:2], self._anchor[2])
        return True

    def _offboard_is_lost(self) -> bool:
        return self._uptime_s - self._setpoint_s > OFFBOARD_LOSS_S

    def advance(self, duration_s: float) -> None:
        if self.mode is Mode.OFFBOARD and self._offboard_is_lost():
            self.set_mode(Mode.HOLD)
            self.failsafe = True
        self._uptime_s += duration_s
        if self.armed:
            self.airframe.advance(self._velocity(), duration_s)

    def _velocity(self) -> Vector:
        if self.mode is Mode.OFFBOARD:
            return self._setpoint
        to_anchor = moved(self._anchor, self.airframe.position_ned_m, -1)
        home = self.mode is Mode.RETURN and math.hypot(*to_anchor[:2]) < _ARRIVED_M
        if self.mode is Mode.LAND or home:
            self.armed = self.airframe.position_ned_m[2] < 0
            return (*capped(to_anchor, _CRUISE_MPS)[:2], _LANDING_MPS)
        if self.mode is Mode.TAKEOFF and math.hypot(*to_anchor) < _ARRIVED_M:
            self.mode = Mode.HOLD
        return capped(to_anchor, _CRUISE_MPS)
