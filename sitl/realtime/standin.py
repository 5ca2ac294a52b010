"""A stand-in for PX4 that speaks just enough MAVLink over UDP to be flown by `crowdvet fly`."""

import contextlib
import math
import socket
import struct
import threading
import time
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from onboard.base.geo import LocalFrame, Origin, Vector
from onboard.flight.vehicle import Mode, Request, Shot, VehicleState
from onboard.host.px4_params import NEEDED
from onboard.link import frames, telemetry
from onboard.link.cadence import Every
from onboard.settings.route import Action, Payload
from sitl.scenario.vehicles import USUAL, VehicleScenario
from sitl.world.autopilot_model import AutopilotModel
from sitl.world.dynamics import Airframe

SAFE_PARAMETERS: dict[str, float] = {
    "COM_OBL_RC_ACT": 5,
    "COM_OF_LOSS_T": 1.0,
    "COM_RCL_EXCEPT": 4,
    "COM_RC_IN_MODE": 3,
    "COM_RC_OVERRIDE": 3,
    "RTL_CONE_ANG": 0,
}
"""What the preflight checks accept for a vehicle with no pilot."""

# Others that a drone's parameter file usually sets.
_OTHER_PARAMETERS: dict[str, float] = {
    "COM_LOW_BAT_ACT": 0,
    "GF_ACTION": 2,
    "GF_MAX_HOR_DIST": 0.0,
    "GF_MAX_VER_DIST": 0.0,
    "NAV_RCL_ACT": 2,
    "RTL_RETURN_ALT": 0.0,
    "TRIG_MODE": 4,
    "MNT_MODE_IN": 4,
}
_TICK_S = 0.025
_UNKNOWN = 65535


class StandIn:
    """It answers whoever last sent to `port`. Tests reach in through `model` and the switches."""

    def __init__(
        self,
        system_id: int,
        origin: Origin,
        position_ned_m: Vector,
        vehicle: VehicleScenario = USUAL,
    ) -> None:
        self.model = AutopilotModel(LocalFrame(origin), Airframe(position_ned_m, vehicle))
        self.parameters = SAFE_PARAMETERS | _OTHER_PARAMETERS | {"MAV_SYS_ID": system_id}
        """An `int` is one of PX4's integers. A name that is not here gets no answer."""
        self.version = (1, 16, 0)
        self.clock_error_s = 0.0
        self.position_period_s = 0.0
        """Raise it to mimic a port so slow that PX4 thins its streams."""
        self.refuse_offboard = 0
        """How many more offboard requests to turn down, as PX4 now and then does."""
        self.received: set[str] = set()
        """The name of every message that has arrived."""
        self.commands: set[str] = set()
        """And of every command."""
        self.connected = True
        self.hears_transmitter = True
        self._origin = origin
        self._shot: Shot | None = None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._partner: tuple[str, int] | None = None
        self._mavlink = mavlink.MAVLink(self, system_id, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._mavlink.robust_parsing = True
        self._writer = frames.FrameWriter(system_id)
        self._heartbeat, self._status = Every(1.0, _TICK_S), Every(0.2, _TICK_S)
        self._estimate, self._positioned_s = Every(0.1, _TICK_S), 0.0
        self._intended_mode = self.model.mode
        self._home = LocalFrame(origin).to_global(position_ned_m)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="stand-in", daemon=True)
        self._thread.start()

    def write(self, frame: bytes) -> None:
        if self._partner and self.connected:
            with contextlib.suppress(OSError):
                self._socket.sendto(frame, self._partner)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def _run(self) -> None:
        last_s = time.monotonic()
        while not self._closing.wait(_TICK_S):
            now_s = time.monotonic()
            if height_m := self.parameters.get("RTL_RETURN_ALT"):
                self.model.return_height_m = height_m
            # A busy computer must not look like a slow port, so ticks that were missed are made up.
            while now_s - last_s > 3 * _TICK_S:
                last_s += 2 * _TICK_S
                self.model.advance(2 * _TICK_S)
                self._stream(last_s)
            self.model.advance(now_s - last_s)
            last_s = now_s
            with contextlib.suppress(BlockingIOError):
                while True:
                    datagram, self._partner = self._socket.recvfrom(2048)
                    for message in self._mavlink.parse_buffer(datagram) or ():
                        if self.connected:
                            self._handle(message)
            self._stream(now_s)

    def _stream(self, now_s: float) -> None:
        state = self.model.state(now_s)
        if state.heartbeat and self._heartbeat.due(now_s):
            payload = telemetry.encode_heartbeat(state.heartbeat)
            self.write(self._writer.pack(frames.HEARTBEAT, payload, 0))
        if state.fix and now_s - self._positioned_s >= self.position_period_s:
            self._positioned_s = now_s
            self.write(self._writer.pack(frames.POSITION, telemetry.encode_position(state.fix), 0))
        if state.shot and state.shot != self._shot:
            self._shot = state.shot
            self._mavlink.camera_trigger_send(round(state.shot.clock_s * 1e6), state.shot.number)
        if not self.model.failsafe:
            self._intended_mode = self.model.mode
        if self._estimate.due(now_s):
            valid = mavlink.ESTIMATOR_POS_HORIZ_ABS * state.position_valid
            flags = valid | mavlink.ESTIMATOR_POS_VERT_ABS
            self._mavlink.estimator_status_send(round(now_s * 1e6), flags, *[0] * 8)
        if self._status.due(now_s):
            self._mavlink.current_mode_send(0, self.model.mode, self._intended_mode)
            self._send_status(state)

    def _send_status(self, state: VehicleState) -> None:
        ready = mavlink.MAV_SYS_STATUS_PREARM_CHECK * state.armable
        sticks = mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER * self.hears_transmitter
        sensors = sticks, sticks, sticks | ready
        self._mavlink.sys_status_send(*sensors, 0, 0, 0, state.battery_percent, *[0] * 6)
        landed = mavlink.MAV_LANDED_STATE_IN_AIR
        landed = landed if state.airborne else mavlink.MAV_LANDED_STATE_ON_GROUND
        self._mavlink.extended_sys_state_send(0, landed)
        self._mavlink.system_time_send(round((time.time() + self.clock_error_s) * 1e6), 0)
        if state.fix and not self.model.armed:
            self._home = state.fix[1:4]
        latitude, longitude = (round(degrees * 1e7) for degrees in self._home[:2])
        self._mavlink.home_position_send(latitude, longitude, 0, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)
        if state.fix_type is not None:
            self._mavlink.gps_raw_int_send(
                *(0, state.fix_type, 0, 0, 0, *[_UNKNOWN] * 4, state.satellites or 0),
                h_acc=round((state.accuracy_m or 0) * 1e3),
                v_acc=round((state.vertical_accuracy_m or 0) * 1e3),
            )

    def _handle(self, message: Any) -> None:
        kind = message.get_type()
        self.received.add(kind)
        if kind == "SET_POSITION_TARGET_LOCAL_NED":
            ignores_yaw = message.type_mask & mavlink.POSITION_TARGET_TYPEMASK_YAW_IGNORE
            heading_deg = None if ignores_yaw else math.degrees(message.yaw)
            self.model.set_velocity((message.vx, message.vy, message.vz), heading_deg)
        elif kind == "COMMAND_LONG":
            known = mavlink.enums["MAV_CMD"].get(message.command)
            self.commands.add(known.name if known else str(message.command))
            result = (
                mavlink.MAV_RESULT_ACCEPTED if self._obey(message) else mavlink.MAV_RESULT_DENIED
            )
            self._mavlink.command_ack_send(message.command, result)
        elif kind == "PARAM_SET" and message.param_id in self.parameters:
            value = message.param_value
            if message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
                (value,) = struct.unpack("<i", struct.pack("<f", value))
            self.parameters[message.param_id] = value
            self._send_parameter(message.param_id)
        elif kind == "PARAM_REQUEST_READ" and message.param_id in self.parameters:
            self._send_parameter(message.param_id)

    def _send_parameter(self, name: str) -> None:
        value, wire_type = self.parameters[name], mavlink.MAV_PARAM_TYPE_REAL32
        if name == "RTL_RETURN_ALT":
            value = value or self.model.return_height_m
        if NEEDED.get(name, type(value)) is int:
            # PX4 puts an integer's bytes in the float field.
            (value,) = struct.unpack("<f", struct.pack("<i", int(value)))
            wire_type = mavlink.MAV_PARAM_TYPE_INT32
        self._mavlink.param_value_send(name.encode(), value, wire_type, len(self.parameters), 0)

    def _obey(self, command: Any) -> bool:
        if command.command == mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            return self.model.request(Request.ARM if command.param1 else Request.DISARM)
        if command.command == mavlink.MAV_CMD_NAV_TAKEOFF:
            self.model.takeoff_height_m = command.param7 - self._origin.altitude_m
            return self.model.request(Request.TAKEOFF)
        if command.command == mavlink.MAV_CMD_DO_SET_MODE:
            mode = int(command.param2) << 16 | int(command.param3) << 24
            if mode == Mode.OFFBOARD and self.refuse_offboard:
                self.refuse_offboard -= 1
                return False
            return mode in set(Mode) and self.model.set_mode(Mode(mode))
        if command.command == mavlink.MAV_CMD_REQUEST_MESSAGE:
            if command.param1 != mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
                return False
            version = int.from_bytes(bytes([*self.version, mavlink.FIRMWARE_VERSION_TYPE_OFFICIAL]))
            self._mavlink.autopilot_version_send(0, version, 0, 0, 0, *[bytes(8)] * 3, 0, 0, 0)
            return True
        if command.command in set(Payload):
            values = (getattr(command, f"param{number}") for number in range(1, 8))
            params = tuple(None if math.isnan(value) else value for value in values)
            self.model.camera.obey(Action(command=command.command, params=params))
            return True
        return bool(command.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL)
