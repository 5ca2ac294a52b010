"""PX4, through MAVSDK.

Setpoints and mode requests go out one by one through MavlinkDirect. The Offboard plugin would
keep resending the last setpoint after our loop had hung, and the Action plugin would repeat a
mode request after the pilot had overruled it.
"""

import json
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import mavsdk
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkMessage
from mavsdk.plugins.param import Param, ParamError, ParamResult
from pymavlink.dialects.v20 import common as mavlink

from onboard.base.geo import Vector
from onboard.errors import RunError
from onboard.flight.vehicle import PARAMETERS, REQUESTED_MODES, Identity, Request, VehicleState
from onboard.link.telemetry import Fix, heartbeat_of
from onboard.settings import VehicleSettings

_log = logging.getLogger(__name__)

_AUTOPILOT: int = mavlink.MAV_COMP_ID_AUTOPILOT1
_CURRENT_MODE_ID = 436
# Everything but the velocity and the yaw rate is ignored.
_VELOCITY_ONLY = 0b0101_1100_0111
_REQUEST_NAMES = {
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM: "to arm or disarm",
    mavlink.MAV_CMD_NAV_TAKEOFF: "to take off",
    mavlink.MAV_CMD_DO_SET_MODE: "to change mode",
}
_Fields = dict[str, Any]


class Autopilot:
    """No method blocks. MAVSDK's threads replace `state` whole, so it is safe to read."""

    def __init__(self, settings: VehicleSettings) -> None:
        self.state = VehicleState()
        self.identity: Identity | None = None
        self.parameters: dict[str, float | None] = {}
        """Filled in the background. None marks a parameter that this PX4 does not have."""
        self.clock_offset_s: float | None = None
        """The autopilot's Unix time, which GNSS sets, less `time.monotonic()`."""
        self._settings = settings
        self._system_id = 0
        self._reports_mode = False
        self._direct: MavlinkDirect | None = None
        self._closing = threading.Event()
        mavsdk.log_subscribe(_forward_log)
        component = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        configuration = mavsdk.Configuration.create_manual(settings.system_id, component, True)
        self._sdk = mavsdk.Mavsdk(configuration)
        result = self._sdk.add_any_connection(settings.autopilot.url)
        if result != mavsdk.ConnectionResult.SUCCESS:
            self._sdk.destroy()
            reason = result.name.lower().replace("_", " ")
            raise RunError(f"autopilot.url: cannot open {settings.autopilot.url}: {reason}")
        self._thread = threading.Thread(target=self._connect, name="autopilot", daemon=True)
        self._thread.start()

    def set_velocity(self, velocity_ned_mps: Vector) -> None:
        self._send(
            "SET_POSITION_TARGET_LOCAL_NED",
            dict(zip(("vx", "vy", "vz"), velocity_ned_mps, strict=True))
            | {"coordinate_frame": mavlink.MAV_FRAME_LOCAL_NED, "type_mask": _VELOCITY_ONLY},
        )

    def request(self, request: Request) -> None:
        if request in (Request.ARM, Request.DISARM):
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, int(request is Request.ARM))
        elif request is Request.TAKEOFF:
            altitude_m = self._settings.origin.altitude_m + self._settings.flock.height_m
            # None is NaN on the wire: keep the present heading and place.
            self._command(mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, None, None, None, altitude_m)
        else:
            mode, custom = REQUESTED_MODES[request], mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            self._command(mavlink.MAV_CMD_DO_SET_MODE, custom, mode >> 16 & 255, mode >> 24)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._sdk.destroy()
        mavsdk.log_unsubscribe()

    def _command(self, command: int, *values: float | None) -> None:
        fields = {f"param{number}": value for number, value in enumerate(values, 1)}
        self._send("COMMAND_LONG", fields | {"command": command})

    def _send(self, name: str, fields: _Fields) -> None:
        if self._direct is None:
            return
        text = json.dumps(fields | {"target_system": self._system_id, "target_component": 1})
        try:
            self._direct.send_message(MavlinkMessage(name, 0, 0, self._system_id, _AUTOPILOT, text))
        except mavsdk.MavsdkError as error:
            # A dead link shows as a lost heartbeat, which the state machine acts on.
            _log.debug("could not send %s: %s", name, error)

    def _connect(self) -> None:
        system = None
        while system is None:
            if self._closing.is_set():
                return
            system = self._sdk.first_autopilot(0.1)
        self._system_id = system.get_system_id()
        direct = MavlinkDirect(system)
        handlers: dict[str, Callable[[_Fields], None]] = {
            "HEARTBEAT": self._on_heartbeat,
            "CURRENT_MODE": self._on_mode,
            "GLOBAL_POSITION_INT": self._on_position,
            "EXTENDED_SYS_STATE": self._on_landed_state,
            "SYS_STATUS": self._on_status,
            "SYSTEM_TIME": self._on_time,
            "COMMAND_ACK": self._on_ack,
        }
        for name, handler in handlers.items():
            direct.subscribe_message(name, self._dispatch, handler)
        self._direct = direct
        reader = Param(system)
        while not self._closing.is_set():
            # Read again and again, so that the checks follow a reboot or a corrected parameter.
            if not (self.state.heartbeat and self.state.heartbeat.armed and self._has_read_all()):
                self._request_streams()
                self._read_parameters(reader)
            self._closing.wait(2.0)

    def _has_read_all(self) -> bool:
        return len(self.parameters) == len(PARAMETERS)

    def _request_streams(self) -> None:
        periods_s = {
            mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 1 / self._settings.rate_hz,
            # The heartbeat's rate is fixed at 1 Hz, too slow to notice a takeover by.
            _CURRENT_MODE_ID: 0.05,
            mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 0.2,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: 0.5,
            mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: 1.0,
        }
        for message_id, period_s in periods_s.items():
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, period_s * 1e6)

    def _read_parameters(self, reader: Param) -> None:
        for name, kind in PARAMETERS.items():
            if self._closing.is_set():
                return
            try:
                value = (reader.get_param_int if kind is int else reader.get_param_float)(name)
            except ParamError as error:
                if error.result in (ParamResult.CONNECTION_ERROR, ParamResult.NO_SYSTEM):
                    return
                if error.result == ParamResult.TIMEOUT:
                    continue
                value = None
            self.parameters = self.parameters | {name: value}

    def _dispatch(self, message: MavlinkMessage, handler: Callable[[_Fields], None]) -> None:
        if (message.system_id, message.component_id) == (self._system_id, _AUTOPILOT):
            handler(json.loads(message.fields_json))

    def _on_heartbeat(self, fields: _Fields) -> None:
        is_px4 = fields["autopilot"] == mavlink.MAV_AUTOPILOT_PX4
        self.identity = Identity(self._system_id, is_px4, self._reports_mode)
        heartbeat = heartbeat_of(
            fields["custom_mode"], fields["base_mode"], fields["system_status"]
        )
        self.state = self.state._replace(heartbeat=heartbeat, heartbeat_s=time.monotonic())

    def _on_mode(self, fields: _Fields) -> None:
        self._reports_mode = True
        # PX4 changes mode as it disarms. Only the heartbeat tells that from a takeover.
        if self.state.airborne and (heartbeat := self.state.heartbeat):
            heartbeat = heartbeat._replace(custom_mode=fields["custom_mode"])
            self.state = self.state._replace(heartbeat=heartbeat)

    def _on_position(self, fields: _Fields) -> None:
        place = (fields["lat"] / 1e7, fields["lon"] / 1e7, fields["alt"] / 1e3)
        velocity = (fields["vx"] / 100, fields["vy"] / 100, fields["vz"] / 100)
        fix = Fix(fields["time_boot_ms"] / 1e3, *place, velocity)
        # A frozen estimate that is sent again is no fresher.
        if self.state.fix is None or fix.clock_s != self.state.fix.clock_s:
            heading_deg = fields["hdg"] / 100 if fields["hdg"] < 36000 else None
            self.state = self.state._replace(
                fix=fix, fix_s=time.monotonic(), heading_deg=heading_deg
            )

    def _on_landed_state(self, fields: _Fields) -> None:
        if fields["landed_state"] != mavlink.MAV_LANDED_STATE_UNDEFINED:
            airborne = fields["landed_state"] != mavlink.MAV_LANDED_STATE_ON_GROUND
            self.state = self.state._replace(airborne=airborne)

    def _on_status(self, fields: _Fields) -> None:
        percent = fields["battery_remaining"]
        healthy = fields["onboard_control_sensors_health"]
        self.state = self.state._replace(
            battery_percent=percent if 0 <= percent <= 100 else None,
            armable=bool(healthy & mavlink.MAV_SYS_STATUS_PREARM_CHECK),
        )

    def _on_time(self, fields: _Fields) -> None:
        if fields["time_unix_usec"]:
            self.clock_offset_s = fields["time_unix_usec"] / 1e6 - time.monotonic()

    def _on_ack(self, fields: _Fields) -> None:
        what = _REQUEST_NAMES.get(fields["command"])
        if what and fields["result"] != mavlink.MAV_RESULT_ACCEPTED:
            _log.warning("PX4 refused %s", what)


def _forward_log(_level: int, message: str, _file: str | None, _line: int) -> bool:
    """MAVSDK would print to standard output, which `--json` keeps for itself."""
    _log.debug("MAVSDK: %s", message)
    return True
