"""The payloads of the standard messages on the swarm link."""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common as mavlink

from onboard.base.geo import Vector

_HEARTBEAT: struct.Struct = mavlink.MAVLink_heartbeat_message.unpacker
_POSITION: struct.Struct = mavlink.MAVLink_global_position_int_message.unpacker
_FOLLOW_TARGET: struct.Struct = mavlink.MAVLink_follow_target_message.unpacker
HEARTBEAT_BYTES = _HEARTBEAT.size
POSITION_BYTES = _POSITION.size

_UNKNOWN_HEADING = 65535
_HAS_POSITION, _HAS_VELOCITY = 1, 2
# Beyond what any multicopter, or anything that one could follow, can do.
_MAX_SPEED_MPS = 70.0
_LOWEST_M, _HIGHEST_M = -1_000.0, 12_000.0
UNKNOWN_ALTITUDE_M = _LOWEST_M
"""A target that gives no altitude is taken to be far below the flock, and so no obstacle."""


class MalformedError(ValueError):
    """A payload from the air makes no sense. Its text is the cause under which it is counted."""


class Fix(NamedTuple):
    """Where something is."""

    clock_s: float
    """The sender's own clock. It orders that sender's fixes and means nothing else."""
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    """Above mean sea level."""
    velocity_ned_mps: Vector

    def is_possible(self) -> bool:
        """False for NaN too, and for the (0, 0) that a receiver without a fix reports."""
        return (
            -90.0 <= self.latitude_deg <= 90.0
            and -180.0 <= self.longitude_deg <= 180.0
            and (self.latitude_deg != 0.0 or self.longitude_deg != 0.0)
            and _LOWEST_M <= self.altitude_m <= _HIGHEST_M
            and math.hypot(*self.velocity_ned_mps) <= _MAX_SPEED_MPS
        )


class Heartbeat(NamedTuple):
    custom_mode: int
    armed: bool
    failsafe: bool


def _padded(layout: struct.Struct, payload: bytes) -> tuple[Any, ...]:
    """Unpack a payload whose trailing zeros MAVLink 2 has trimmed."""
    return layout.unpack_from(payload.ljust(layout.size, b"\0"))


def encode_position(fix: Fix, height_m: float = 0.0, heading_deg: float | None = None) -> bytes:
    north, east, down = fix.velocity_ned_mps
    return _POSITION.pack(
        round(fix.clock_s * 1e3) % 2**32,
        round(fix.latitude_deg * 1e7),
        round(fix.longitude_deg * 1e7),
        round(fix.altitude_m * 1e3),
        round(height_m * 1e3),
        round(north * 100),
        round(east * 100),
        round(down * 100),
        _UNKNOWN_HEADING if heading_deg is None else round(heading_deg * 100) % 36000,
    )


# Simulated drones all decode the same bytes.
@lru_cache(512)
def decode_position(payload: bytes) -> Fix:
    # `relative_alt` is measured from each vehicle's own home, so it cannot be compared.
    boot_ms, latitude, longitude, altitude_mm, _, north, east, down, _ = _padded(_POSITION, payload)
    velocity = (north / 100, east / 100, down / 100)
    fix = Fix(boot_ms / 1e3, latitude / 1e7, longitude / 1e7, altitude_mm / 1e3, velocity)
    if not fix.is_possible():
        raise MalformedError("impossible position")
    return fix


def decode_height_m(payload: bytes) -> float:
    """A position's `relative_alt`, which a crowdvet drone gives above the fleet's origin."""
    return float(_padded(_POSITION, payload)[4] / 1e3)


def encode_follow_target(fix: Fix) -> bytes:
    place = (round(fix.latitude_deg * 1e7), round(fix.longitude_deg * 1e7), fix.altitude_m)
    unused = [0.0] * 13
    flags = _HAS_POSITION | _HAS_VELOCITY
    clock_ms = round(fix.clock_s * 1e3)
    return _FOLLOW_TARGET.pack(clock_ms, 0, *place, *fix.velocity_ned_mps, *unused, flags)


def decode_follow_target(payload: bytes) -> Fix:
    clock_ms, _, latitude, longitude, altitude_m, north, east, down, *_, flags = _padded(
        _FOLLOW_TARGET, payload
    )
    # A phone may know neither its altitude nor its speed, and sends NaN for them.
    speeds = (north, east, down) if flags & _HAS_VELOCITY else (0.0, 0.0, 0.0)
    north, east, down = (0.0 if math.isnan(speed) else speed for speed in speeds)
    altitude_m = UNKNOWN_ALTITUDE_M if math.isnan(altitude_m) else altitude_m
    fix = Fix(clock_ms / 1e3, latitude / 1e7, longitude / 1e7, altitude_m, (north, east, down))
    if not fix.is_possible():
        raise MalformedError("impossible position")
    return fix


def encode_heartbeat(heartbeat: Heartbeat) -> bytes:
    base_mode = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
    status = mavlink.MAV_STATE_STANDBY
    if heartbeat.armed:
        base_mode |= mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        status = mavlink.MAV_STATE_CRITICAL if heartbeat.failsafe else mavlink.MAV_STATE_ACTIVE
    kind = (mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4)
    return _HEARTBEAT.pack(heartbeat.custom_mode, *kind, base_mode, status, 3)


def heartbeat_of(custom_mode: int, base_mode: int, system_status: int) -> Heartbeat:
    armed = bool(base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
    return Heartbeat(custom_mode, armed, system_status >= mavlink.MAV_STATE_CRITICAL)


def decode_heartbeat(payload: bytes) -> Heartbeat:
    custom_mode, _, _, base_mode, system_status, _ = _padded(_HEARTBEAT, payload)
    return heartbeat_of(custom_mode, base_mode, system_status)
