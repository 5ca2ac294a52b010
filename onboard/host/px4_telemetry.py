"""Turns PX4's messages into the vehicle's state, and measures how often they come."""

from collections import deque
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from onboard.flight.vehicle import Identity, Shot, VehicleState
from onboard.link.telemetry import Fix, heartbeat_of

Fields = dict[str, Any]

_CURRENT_MODE_ID = 436
_LEAST_POSITION_HZ = 20.0
_RATE_WINDOW_S = 2.0
_VALID_POSITION = mavlink.ESTIMATOR_POS_HORIZ_ABS | mavlink.ESTIMATOR_POS_VERT_ABS
_UNKNOWN_SATELLITES = 255
_FIX_3D = 3
_TRANSMITTER = mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER


def stream_periods_s(rate_hz: float) -> dict[int, float]:
    """What to ask PX4 for, by message id."""
    return {
        mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 1 / max(rate_hz, _LEAST_POSITION_HZ),
        # The heartbeat's rate is fixed at 1 Hz, too slow to notice a takeover by.
        _CURRENT_MODE_ID: 0.05,
        mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 0.1,
        mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 0.2,
        mavlink.MAVLINK_MSG_ID_GPS2_RAW: 0.2,
        mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 0.2,
        mavlink.MAVLINK_MSG_ID_SYS_STATUS: 0.5,
        mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: 1.0,
        mavlink.MAVLINK_MSG_ID_HOME_POSITION: 1.0,
        # Sent only when the camera is triggered, and then this soon.
        mavlink.MAVLINK_MSG_ID_CAMERA_TRIGGER: 0.05,
    }


class _Rate:
    """Messages a second, by PX4's own clock, so that a busy computer does not falsify it."""

    def __init__(self) -> None:
        self.hz: float | None = None
        self._stamps_s: deque[float] = deque()

    def count(self, clock_s: float) -> None:
        stamps_s = self._stamps_s
        # A reboot or an outage is not a slow link.
        if stamps_s and not 0 <= clock_s - stamps_s[-1] < 10 * _RATE_WINDOW_S:
            stamps_s.clear()
            self.hz = None
        stamps_s.append(clock_s)
        while len(stamps_s) > 2 and clock_s - stamps_s[1] >= _RATE_WINDOW_S:
            stamps_s.popleft()
        if clock_s - stamps_s[0] >= _RATE_WINDOW_S:
            self.hz = (len(stamps_s) - 1) / (clock_s - stamps_s[0])


class Telemetry:
    """One thread calls the handlers. Each value is replaced whole, so any thread may read it."""

    def __init__(self, system_id: int, monotonic: Callable[[], float]) -> None:
        self.state = VehicleState()
        self.identity: Identity | None = None
        self.clock_offset_s: float | None = None
        """The autopilot's Unix time, less `monotonic()`."""
        self.hears_transmitter = False
        self.primary_receiver: int | None = None
        """The GNSS receiver that PX4 keeps to, from 0. None if it blends them, or may choose."""
        self._system_id = system_id
        self._monotonic = monotonic
        self._reports_mode = False
        self._version: tuple[int, int, int] | None = None
        self._rates = {"GLOBAL_POSITION_INT": _Rate(), "ESTIMATOR_STATUS": _Rate()}
        self._receivers: dict[int, Fields] = {}
        self.handlers: dict[str, Callable[[Fields], None]] = {
            "HEARTBEAT": self._on_heartbeat,
            "AUTOPILOT_VERSION": self._on_version,
            "CURRENT_MODE": self._on_mode,
            "GLOBAL_POSITION_INT": self._on_position,
            "ESTIMATOR_STATUS": self._on_estimator,
            "GPS_RAW_INT": lambda fields: self._on_receiver(0, fields),
            "GPS2_RAW": lambda fields: self._on_receiver(1, fields),
            "EXTENDED_SYS_STATE": self._on_landed_state,
            "SYS_STATUS": self._on_status,
            "SYSTEM_TIME": self._on_time,
            "HOME_POSITION": self._on_home,
            "CAMERA_TRIGGER": self._on_trigger,
        }

    @property
    def rates_hz(self) -> dict[str, float]:
        """By message name, for those that have been coming for long enough to tell."""
        return {name: hz for name, rate in self._rates.items() if (hz := rate.hz) is not None}

    @property
    def has_two_receivers(self) -> bool:
        return len(self._receivers) > 1

    def _on_heartbeat(self, fields: Fields) -> None:
        is_px4 = fields["autopilot"] == mavlink.MAV_AUTOPILOT_PX4
        self.identity = Identity(self._system_id, is_px4, self._reports_mode, self._version)
        heartbeat = heartbeat_of(
            fields["custom_mode"], fields["base_mode"], fields["system_status"]
        )
        self.state = self.state._replace(heartbeat=heartbeat, heartbeat_s=self._monotonic())

    def _on_version(self, fields: Fields) -> None:
        major, minor, patch, _ = int(fields["flight_sw_version"]).to_bytes(4, "big")
        self._version = (major, minor, patch)

    def _on_mode(self, fields: Fields) -> None:
        self._reports_mode = True
        # PX4 changes mode as it disarms. Only the heartbeat tells that from a takeover.
        if self.state.airborne and (heartbeat := self.state.heartbeat):
            # The heartbeat that flags a failsafe comes up to a second after the change of mode.
            # But only a failsafe puts PX4 in a mode that nobody intended.
            mode, intended = fields["custom_mode"], fields["intended_custom_mode"]
            failsafe = heartbeat.failsafe or intended not in (0, mode)
            heartbeat = heartbeat._replace(custom_mode=mode, failsafe=failsafe)
            self.state = self.state._replace(heartbeat=heartbeat)

    def _on_position(self, fields: Fields) -> None:
        place = (fields["lat"] / 1e7, fields["lon"] / 1e7, fields["alt"] / 1e3)
        velocity = (fields["vx"] / 100, fields["vy"] / 100, fields["vz"] / 100)
        fix = Fix(fields["time_boot_ms"] / 1e3, *place, velocity)
        # A frozen estimate that is sent again is no fresher.
        if self.state.fix is None or fix.clock_s != self.state.fix.clock_s:
            self._rates["GLOBAL_POSITION_INT"].count(fix.clock_s)
            heading_deg = fields["hdg"] / 100 if fields["hdg"] < 36000 else None
            self.state = self.state._replace(
                fix=fix, fix_s=self._monotonic(), heading_deg=heading_deg
            )

    def _on_estimator(self, fields: Fields) -> None:
        self._rates["ESTIMATOR_STATUS"].count(fields["time_usec"] / 1e6)
        valid = fields["flags"] & _VALID_POSITION == _VALID_POSITION
        self.state = self.state._replace(position_valid=valid)

    def _on_receiver(self, number: int, fields: Fields) -> None:
        self._receivers[number] = fields
        used = self._receiver_in_use()
        satellites = used["satellites_visible"]
        self.state = self.state._replace(
            fix_type=used["fix_type"],
            satellites=None if satellites == _UNKNOWN_SATELLITES else satellites,
            accuracy_m=used.get("h_acc", 0) / 1e3 or None,
            vertical_accuracy_m=used.get("v_acc", 0) / 1e3 or None,
        )

    def _receiver_in_use(self) -> Fields:
        """Or the worst that may be. PX4 leaves a receiver once it has no 3D fix, and no sooner."""
        usable = {n: each for n, each in self._receivers.items() if each["fix_type"] >= _FIX_3D}
        primary = None if self.primary_receiver is None else usable.get(self.primary_receiver)
        # One that gives a heading is a rover. Its RTK fix is only relative to the other receiver.
        if primary and not primary.get("yaw"):
            return primary
        if usable:
            return max(usable.values(), key=lambda each: int(each.get("h_acc", 0)))
        return max(self._receivers.values(), key=lambda each: int(each["fix_type"]))

    def _on_landed_state(self, fields: Fields) -> None:
        if fields["landed_state"] != mavlink.MAV_LANDED_STATE_UNDEFINED:
            airborne = fields["landed_state"] != mavlink.MAV_LANDED_STATE_ON_GROUND
            self.state = self.state._replace(airborne=airborne)

    def _on_status(self, fields: Fields) -> None:
        percent = fields["battery_remaining"]
        healthy = fields["onboard_control_sensors_health"]
        present = fields["onboard_control_sensors_present"]
        self.hears_transmitter = bool(present & healthy & _TRANSMITTER)
        self.state = self.state._replace(
            battery_percent=percent if 0 <= percent <= 100 else None,
            armable=bool(healthy & mavlink.MAV_SYS_STATUS_PREARM_CHECK),
        )

    def _on_home(self, fields: Fields) -> None:
        self.state = self.state._replace(home=(fields["latitude"] / 1e7, fields["longitude"] / 1e7))

    def _on_trigger(self, fields: Fields) -> None:
        self.state = self.state._replace(shot=Shot(fields["seq"], fields["time_usec"] / 1e6))

    def _on_time(self, fields: Fields) -> None:
        if fields["time_unix_usec"]:
            self.clock_offset_s = fields["time_unix_usec"] / 1e6 - self._monotonic()
