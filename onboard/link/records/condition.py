"""The record in which a drone says how good its position is, and how it would leave the flock."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

from onboard.link.extension import Kind, fields, record
from onboard.link.telemetry import MalformedError

_CONDITION = struct.Struct("<BBBHHHhh??")
_UNKNOWN_BYTE, _UNKNOWN_WORD = 0xFF, 0xFFFF
_LONGEST_RESET_DM = 0x7FFF


class Quality(IntEnum):
    """How far a drone's position can be believed."""

    GOOD = 0
    FAILING = 1
    """It has lost GNSS, and is leaving the flock while its inertial estimate lasts."""
    LOST = 2
    """It sends no position any more. PX4 descends, and the wind carries it."""


class Condition(NamedTuple):
    """None means that the autopilot has not said."""

    quality: Quality = Quality.GOOD
    fix_type: int | None = None
    """MAVLink's GPS_FIX_TYPE."""
    satellites: int | None = None
    accuracy_m: float | None = None
    vertical_accuracy_m: float | None = None
    return_height_m: float | None = None
    """PX4's RTL_RETURN_ALT."""
    reset_ne_m: tuple[float, float] = (0.0, 0.0)
    """After an estimator reset: where PX4 now puts the drone, from the position that it sends."""
    cut_off: bool = False
    """It has lost its flock, so it is about to stop and may give way to nobody."""
    offboard: bool = True
    """The heartbeat says so too, but a change of mode must not wait a second for a lost one."""


def encode_condition(condition: Condition) -> bytes:
    body = _CONDITION.pack(
        condition.quality,
        _packed(condition.fix_type, 1, _UNKNOWN_BYTE),
        _packed(condition.satellites, 1, _UNKNOWN_BYTE),
        _packed(condition.accuracy_m, 100, _UNKNOWN_WORD),
        _packed(condition.vertical_accuracy_m, 100, _UNKNOWN_WORD),
        _packed(condition.return_height_m, 10, _UNKNOWN_WORD),
        *(
            round(min(max(10 * step_m, -_LONGEST_RESET_DM), _LONGEST_RESET_DM))
            for step_m in condition.reset_ne_m
        ),
        condition.cut_off,
        condition.offboard,
    )
    return record(Kind.CONDITION, body)


def decode_condition(body: bytes) -> Condition:
    quality, fix_type, satellites, across_cm, up_cm, return_dm, *reset_dm, cut_off, offboard = (
        fields(_CONDITION, body)
    )
    if quality > max(Quality):
        raise MalformedError("unknown position quality")
    return Condition(
        Quality(quality),
        None if fix_type == _UNKNOWN_BYTE else fix_type,
        None if satellites == _UNKNOWN_BYTE else satellites,
        None if across_cm == _UNKNOWN_WORD else across_cm / 100,
        None if up_cm == _UNKNOWN_WORD else up_cm / 100,
        None if return_dm == _UNKNOWN_WORD else return_dm / 10,
        (reset_dm[0] / 10, reset_dm[1] / 10),
        bool(cut_off),
        bool(offboard),
    )


def _packed(value: float | None, per_unit: int, unknown: int) -> int:
    """An unsigned field, whose largest value stands for unknown."""
    if value is None or not math.isfinite(value):
        return unknown
    return min(max(round(value * per_unit), 0), unknown - 1)
