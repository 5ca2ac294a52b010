"""PX4, through MAVSDK.

Setpoints and mode requests go out one by one through MavlinkDirect. The Offboard plugin would
keep resending the last setpoint after our loop had hung, and the Action plugin would repeat a
mode request after the pilot had overruled it.
"""

import json
import logging
import math
import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import mavsdk
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkMessage
from mavsdk.plugins.param import Param, ParamError, ParamResult
from pymavlink.dialects.v20 import common as mavlink

from onboard.base.geo import Vector
from onboard.errors import RunError
from onboard.flight.vehicle import REQUESTED_MODES, Request, VehicleState
from onboard.host.devices import Fault
from onboard.host.px4_params import NEEDED, SUCCESSORS, Values, for_the_camera
from onboard.host.px4_telemetry import Fields, Telemetry, stream_periods_s
from onboard.host.serial_bridge import SerialBridge
from onboard.settings import VehicleSettings
from onboard.settings.host import split_serial_url
from onboard.settings.route import Action, Payload

_log = logging.getLogger(__name__)

_AUTOPILOT: int = mavlink.MAV_COMP_ID_AUTOPILOT1
# Everything but the velocity and the yaw rate is ignored.
_VELOCITY_ONLY = 0b0101_1100_0111
_VELOCITY_AND_YAW = 0b1001_1100_0111
# PX4 passes these on to a MAVLink camera, and obeys the others itself.
_FOR_THE_CAMERA = frozenset(each for each in Payload if not each.name.startswith("DO_"))
_UNCHANGED = -1
_REQUEST_NAMES = {
    **{each.value: f"the plan's {each.name}" for each in Payload},
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM: "to arm or disarm",
    mavlink.MAV_CMD_NAV_TAKEOFF: "to take off",
    mavlink.MAV_CMD_DO_SET_MODE: "to change mode",
}
_LOOK_S = 0.1
_REOPEN_S = 1.0
_REFRESH_S = 2.0
_SILENT_S = 3.0
# By then, the measured rates no longer include any time from before PX4 was asked.
_SETTLE_S = 3.0
# PX4 does not answer for a parameter that it lacks. Each try already includes MAVSDK's repeats.
_UNANSWERED_TRIES = 2


class _Px4:
    """One autopilot that MAVSDK has found."""

    def __init__(self, system: Any) -> None:
        self.system_id: int = system.get_system_id()
        self.telemetry = Telemetry(self.system_id, time.monotonic)
        self.parameters: dict[str, float | None] = {}
        self.asked_s = math.inf
        """When it was first asked for its streams, since it was last silent."""
        self._system = system
        self._unanswered: Counter[str] = Counter()
        self._param = Param(system)
        self._direct = MavlinkDirect(system)
        for name, handler in (self.telemetry.handlers | {"COMMAND_ACK": _on_ack}).items():
            self._direct.subscribe_message(name, self._dispatch, handler)

    @property
    def silent(self) -> bool:
        return time.monotonic() - self.telemetry.state.heartbeat_s > _SILENT_S

    @property
    def armed(self) -> bool:
        heartbeat = self.telemetry.state.heartbeat
        return heartbeat is not None and heartbeat.armed

    def _dispatch(self, message: MavlinkMessage, handler: Callable[[Fields], None]) -> None:
        if (message.system_id, message.component_id) == (self.system_id, _AUTOPILOT):
            handler(json.loads(message.fields_json))

    def send(self, name: str, fields: Fields, component: int = _AUTOPILOT) -> None:
        text = json.dumps(fields | {"target_system": self.system_id, "target_component": component})
        try:
            self._direct.send_message(MavlinkMessage(name, 0, 0, self.system_id, component, text))
        except mavsdk.MavsdkError as error:
            # A dead link shows as a lost heartbeat, which the state machine acts on.
            _log.debug("could not send %s: %s", name, error)

    def command(self, command: int, *values: float | None, component: int = _AUTOPILOT) -> None:
        fields = {f"param{number}": value for number, value in enumerate(values, 1)}
        self.send("COMMAND_LONG", fields | {"command": command}, component)

    def read(self, name: str, kind: type) -> bool:
        """Refresh one of `parameters`. Returns whether PX4 gave a value."""
        value = None
        try:
            value = (self._param.get_param_int if kind is int else self._param.get_param_float)(
                name
            )
            self._unanswered[name] = 0
        except ParamError as error:
            if error.result in (ParamResult.CONNECTION_ERROR, ParamResult.NO_SYSTEM):
                return False
            if error.result == ParamResult.TIMEOUT:
                # Silence about one parameter means something only while others are answered.
                self._unanswered[name] += bool(self.parameters) and not self.silent
                if self._unanswered[name] < _UNANSWERED_TRIES:
                    return False
        self.parameters = self.parameters | {name: value}
        return value is not None

    def read_primary_receiver(self) -> None:
        primary = None
        if self.read("SENS_GPS_MASK", int) and self.read("SENS_GPS_PRIME", int):
            blends, primary = self.parameters["SENS_GPS_MASK"], self.parameters["SENS_GPS_PRIME"]
            primary = None if blends else primary
        self.telemetry.primary_receiver = None if primary is None else int(primary)

    def write(self, name: str, value: float) -> None:
        is_int = isinstance(value, int)
        try:
            (self._param.set_param_int if is_int else self._param.set_param_float)(name, value)
        except ParamError as error:
            raise RunError(f"PX4 did not take {name}: {_in_words(error.result)}") from None
        self.read(name, type(value))


class Autopilot:
    """Only `set_parameter` and `close` block. A link that cannot be opened is tried again."""

    def __init__(self, settings: VehicleSettings, listed: Values) -> None:
        """The `listed` parameters are read besides those that every flight needs."""
        self._settings = settings
        self._kinds = {name: type(value) for name, value in listed.items()} | NEEDED
        self._kinds |= for_the_camera(settings)
        self._px4: _Px4 | None = None
        self._unheard = Telemetry(0, time.monotonic)
        self._fault: Fault | None = None
        self._bridge: SerialBridge | None = None
        self._closing = threading.Event()
        _give_mavsdk_a_home()
        mavsdk.log_subscribe(_forward_log)
        component = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        configuration = mavsdk.Configuration.create_manual(settings.system_id, component, True)
        self._sdk = mavsdk.Mavsdk(configuration)
        self._thread = threading.Thread(target=self._work, name="autopilot", daemon=True)
        self._thread.start()

    @property
    def telemetry(self) -> Telemetry:
        return self._px4.telemetry if self._px4 else self._unheard

    @property
    def parameters(self) -> Mapping[str, float | None]:
        """Filled in the background. None marks a parameter that this PX4 does not have."""
        return self._px4.parameters if self._px4 else {}

    @property
    def state(self) -> VehicleState:
        return self.telemetry.state._replace(return_height_m=self.parameters.get("RTL_RETURN_ALT"))

    @property
    def has_read_parameters(self) -> bool:
        return self._kinds.keys() <= self.parameters.keys()

    @property
    def streams_settled(self) -> bool:
        return self._px4 is not None and time.monotonic() - self._px4.asked_s > _SETTLE_S

    @property
    def fault(self) -> Fault | None:
        """Why the link is not open."""
        return self._bridge.fault if self._bridge else self._fault

    def set_velocity(self, velocity_ned_mps: Vector, heading_deg: float | None = None) -> None:
        fields: Fields = dict(zip(("vx", "vy", "vz"), velocity_ned_mps, strict=True))
        fields |= {"coordinate_frame": mavlink.MAV_FRAME_LOCAL_NED, "type_mask": _VELOCITY_ONLY}
        if heading_deg is not None:
            yaw_rad = math.radians(math.remainder(heading_deg, 360))
            fields |= {"type_mask": _VELOCITY_AND_YAW, "yaw": yaw_rad}
        if self._px4:
            self._px4.send("SET_POSITION_TARGET_LOCAL_NED", fields)

    def act(self, action: Action) -> None:
        """Pass on one of a plan's camera or gimbal items."""
        if self._px4 is None:
            return
        if action.command in (Payload.DO_GIMBAL_MANAGER_PITCHYAW, Payload.DO_MOUNT_CONTROL):
            # By our ids: PX4 takes MAVLink's "myself", -2, to mean the autopilot.
            primary = self._settings.system_id, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
            take_control = mavlink.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE
            self._px4.command(take_control, *primary, _UNCHANGED, _UNCHANGED)
        component = mavlink.MAV_COMP_ID_CAMERA if action.command in _FOR_THE_CAMERA else _AUTOPILOT
        self._px4.command(action.command, *action.params, component=component)

    def request(self, request: Request) -> None:
        px4 = self._px4
        if px4 is None:
            return
        if request in (Request.ARM, Request.DISARM):
            px4.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, int(request is Request.ARM))
        elif request is Request.TAKEOFF:
            altitude_m = self._settings.origin.altitude_m + self._settings.flock.height_m
            # None is NaN on the wire: keep the present heading and place.
            px4.command(mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, None, None, None, altitude_m)
        else:
            mode, custom = REQUESTED_MODES[request], mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            px4.command(mavlink.MAV_CMD_DO_SET_MODE, custom, mode >> 16 & 255, mode >> 24)

    def set_parameter(self, name: str, value: float) -> None:
        if self._px4 is None or self._px4.silent:
            raise RunError(f"cannot set {name}: PX4 is not answering")
        if self._px4.armed:
            raise RunError(f"will not set {name} on an armed vehicle; disarm it first")
        if self._px4.system_id != self._settings.system_id and len(self._autopilots()) > 1:
            raise RunError(f"will not set {name}: several vehicles are on autopilot.url")
        self._px4.write(name, value)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        if self._bridge:
            self._bridge.close()
        self._sdk.destroy()
        mavsdk.log_unsubscribe()

    def _work(self) -> None:
        while not self._open():
            if self._closing.wait(_REOPEN_S):
                return
        while not self._closing.is_set():
            px4 = self._choose_px4()
            if px4 is None or px4.silent:
                if px4:
                    px4.asked_s = math.inf
                self._closing.wait(_LOOK_S)
                continue
            # Again and again, so that the checks follow a reboot or a corrected parameter.
            settled = self.has_read_parameters and self.streams_settled
            if not (px4.armed and settled):
                self._refresh(px4)
            self._closing.wait(_REFRESH_S)

    def _open(self) -> bool:
        url = self._settings.autopilot.url
        if url.startswith("serial://"):
            self._sdk.add_any_connection("raw://")
            self._bridge = SerialBridge(*split_serial_url(url), self._sdk.pass_received_raw_bytes)
            self._sdk.subscribe_raw_bytes_to_be_sent(self._bridge.write)
            return True
        result = self._sdk.add_any_connection(url)
        cannot = f"autopilot.url: cannot open {url}: {_in_words(result)}"
        if result == mavsdk.ConnectionResult.SUCCESS:
            self._fault = None
        elif result == mavsdk.ConnectionResult.CONNECTION_URL_INVALID:
            self._fault = Fault("fix", f"{cannot}; expected a form such as udpin://127.0.0.1:14540")
        else:
            self._fault = Fault("wait", f"{cannot}; correct it, or stop the program that has it")
        return self._fault is None

    def _autopilots(self) -> dict[int, Any]:
        return {
            system.get_system_id(): system
            for system in self._sdk.get_systems()
            if system.is_connected() and system.has_autopilot()
        }

    def _choose_px4(self) -> _Px4 | None:
        """The one with our id, for good. Until then any, so that the checks can name its id.

        A router may bring other vehicles too, and a corrected MAV_SYS_ID makes PX4 come back from
        its reboot as another system.
        """
        own_id, chosen_id = self._settings.system_id, self._px4.system_id if self._px4 else None
        if chosen_id != own_id and (found := self._autopilots()):
            if own_id in found:
                self._px4 = _Px4(found[own_id])
            elif chosen_id not in found:
                self._px4 = _Px4(found[min(found)])
        return self._px4

    def _refresh(self, px4: _Px4) -> None:
        px4.command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        for message_id, period_s in stream_periods_s(self._settings.rate_hz).items():
            px4.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, period_s * 1e6)
        px4.asked_s = min(px4.asked_s, time.monotonic())
        if px4.telemetry.has_two_receivers:
            px4.read_primary_receiver()
        for name, kind in self._kinds.items():
            if self._closing.is_set() or px4.silent:
                return
            if name not in SUCCESSORS:
                px4.read(name, kind)
                continue
            # Asking for the name that this PX4 lacks takes seconds, so ask it last.
            names = [(name, kind), SUCCESSORS[name]]
            names.sort(key=lambda each: px4.parameters.get(each[0]) is None)
            if not px4.read(*names[0]) and px4.read(*names[1]):
                px4.parameters = px4.parameters | {names[0][0]: None}


def _give_mavsdk_a_home() -> None:
    """It aborts the whole process if it is forbidden to look for its cache folder."""
    try:
        Path("~/.cache/mavsdk/component_metadata").expanduser().stat()
    except PermissionError:
        os.environ["HOME"] = tempfile.mkdtemp(prefix="crowdvet-")
    except (OSError, RuntimeError):
        pass


def _on_ack(fields: Fields) -> None:
    what = _REQUEST_NAMES.get(fields["command"])
    if what and fields["result"] != mavlink.MAV_RESULT_ACCEPTED:
        _log.warning("PX4 refused %s", what)


def _in_words(result: Any) -> str:
    return str(result.name).lower().replace("_", " ")


def _forward_log(_level: int, message: str, _file: str | None, _line: int) -> bool:
    """MAVSDK would print to standard output, which `--json` keeps for itself."""
    _log.debug("MAVSDK: %s", message)
    return True
