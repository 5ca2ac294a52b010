"""The record in which a drone tells the ground how it is doing."""

import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple

from onboard.link.extension import Kind, fields, record
from onboard.link.idset import IdSet, decode_ids, encode_ids
from onboard.link.telemetry import MalformedError

_STATUS = struct.Struct("<BHbHiiiiIH")


class State(IntEnum):
    """The states of the flight state machine."""

    WAITING = 0
    ARMING = 1
    TAKING_OFF = 2
    ENGAGING = 3
    FLOCKING = 4
    HOLDING = 5
    PARKING = 6
    RETURNING = 7
    LANDING = 8
    RELEASED = 9
    """The pilot or PX4 has the vehicle, and keeps it."""
    ENDED = 10


class Trouble(IntFlag):
    """What is wrong at the moment. A drone with none is ready."""

    NOT_CLEARED = 1
    """The preflight checks have not all passed."""
    AUTOPILOT_LOST = 2
    POSITION_STALE = 4
    TARGET_LOST = 8
    SWARM_LOST = 16
    BLIND = 32
    LOW_BATTERY = 64
    BREACH = 128
    REJECTED = 256
    DUPLICATE_ID = 512
    """Another transmitter is using this drone's id."""
    POSITION_BAD = 1024
    """PX4 still sends a position, but it cannot be believed."""
    CONTROLLER_FAULT = 2048
    SETTINGS_DIFFER = 4096
    CORNERED = 8192
    """The guard cannot keep clear of every aircraft and of the fence at once."""
    LINK_LATE = 16384
    """Positions arrive too late for this speed and spacing, so the flock widens or slows."""
    TOO_FAST = 32768
    """The speed is too high for the spacing even on a prompt link, with the same result."""


class Status(NamedTuple):
    state: State
    troubles: Trouble
    battery_percent: int | None
    dropped: int
    """Frames and records dropped so far, modulo 65536."""
    target_deg: tuple[float, float] | None
    """The latitude and longitude that this drone is steering for."""
    origin_deg: tuple[float, float]
    """The centre of the fence."""
    fence_radius_m: float
    convergence_range_m: float
    shared_radio: IdSet
    """Identities whose signal matches another identity's."""
    misplaced: IdSet
    """Identities whose signal contradicts the position that they claim."""
    duplicates: IdSet
    """Ids that two transmitters are using."""


def encode_status(status: Status) -> bytes:
    head = _STATUS.pack(
        status.state,
        status.troubles,
        -1 if status.battery_percent is None else status.battery_percent,
        status.dropped % 65536,
        *(round(deg * 1e7) for deg in (*(status.target_deg or (0, 0)), *status.origin_deg)),
        round(status.fence_radius_m * 10),
        min(round(status.convergence_range_m * 10), 65535),
    )
    sets = (status.shared_radio, status.misplaced, status.duplicates)
    return record(Kind.STATUS, head + b"".join(map(encode_ids, sets)))


def decode_status(body: bytes) -> Status:
    state, troubles, battery, dropped, *places, fence_dm, range_dm = fields(_STATUS, body)
    if state > max(State):
        raise MalformedError("unknown state")
    target = (places[0] / 1e7, places[1] / 1e7)
    origin = (places[2] / 1e7, places[3] / 1e7)
    if any(abs(place[0]) > 90 or abs(place[1]) > 180 for place in (target, origin)):
        raise MalformedError("impossible position")
    shared_radio, end = decode_ids(body, _STATUS.size)
    misplaced, end = decode_ids(body, end)
    duplicates, _ = decode_ids(body, end)
    return Status(
        State(state),
        Trouble(troubles & sum(Trouble)),
        battery if 0 <= battery <= 100 else None,
        dropped,
        target if any(target) else None,
        origin,
        fence_dm / 10,
        range_dm / 10,
        shared_radio,
        misplaced,
        duplicates,
    )
