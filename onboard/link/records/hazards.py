"""The HAZARDS record: the real aircraft that a drone which joins later could not know of."""

import struct
from typing import NamedTuple

from onboard.base.geo import Vector
from onboard.link.extension import Kind, record
from onboard.link.idset import IdSet, decode_ids, encode_ids
from onboard.link.telemetry import MalformedError

MOST_SILENT = 10
"""In one record."""

_SILENT = struct.Struct("<BBiiihh")
_OLDEST_S = 255
_FASTEST_CMPS = 32767


class LastHeard(NamedTuple):
    age_s: float
    place: Vector
    """Latitude and longitude in degrees, and metres above mean sea level."""
    velocity_ne_mps: tuple[float, float]


class Hazards(NamedTuple):
    """Drones that took off with the sender, and that no longer steer with it."""

    rejected: IdSet
    silent: dict[int, LastHeard]


def encode_hazards(hazards: Hazards) -> bytes:
    entries = [
        _SILENT.pack(
            identity,
            min(round(age_s), _OLDEST_S),
            round(latitude_deg * 1e7),
            round(longitude_deg * 1e7),
            round(altitude_m * 100),
            *(min(max(round(100 * mps), -_FASTEST_CMPS), _FASTEST_CMPS) for mps in velocity),
        )
        for identity, (age_s, (latitude_deg, longitude_deg, altitude_m), velocity) in sorted(
            hazards.silent.items()
        )[:MOST_SILENT]
    ]
    body = encode_ids(hazards.rejected) + bytes([len(entries)]) + b"".join(entries)
    return record(Kind.HAZARDS, body)


def decode_hazards(body: bytes) -> Hazards:
    rejected, end = decode_ids(body, 0)
    if len(body) <= end or len(body) < end + 1 + body[end] * _SILENT.size:
        raise MalformedError("malformed extension")
    rows = _SILENT.iter_unpack(body[end + 1 : end + 1 + body[end] * _SILENT.size])
    silent = {
        identity: LastHeard(
            age_s,
            (latitude / 1e7, longitude / 1e7, altitude_cm / 100),
            (north_cmps / 100, east_cmps / 100),
        )
        for identity, age_s, latitude, longitude, altitude_cm, north_cmps, east_cmps in rows
        if identity
    }
    return Hazards(rejected, silent)
