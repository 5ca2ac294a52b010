"""The records with which a fleet checks its claimed positions against measured ranges.

RANGES holds what the sender measured to each neighbour. LOCATED holds each identity whose claim the
sender finds false. Both are a count, followed by that many entries.
"""

import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from onboard.base.geo import Vector
from onboard.link.extension import Kind, record
from onboard.link.telemetry import MalformedError

MOST_RANGES, MOST_LOCATED = 32, 24
LONGEST_RANGE_M = 0xFFFF / 100

_RANGE = struct.Struct("<BHb")
"""A system id, centimetres, and decimetres a second."""
_PLACE = struct.Struct("<B3hB")
"""A system id, and decimetres: north, east, down and the error."""
_FASTEST_DM, _LONGEST_OFFSET_DM, _LARGEST_ERROR_DM = 0x7F, 0x7FFF, 0xFF


class Range(NamedTuple):
    range_m: float
    rate_mps: float


class FalsePosition(NamedTuple):
    offset_ned_m: Vector
    """The true place less the claimed one."""
    error_m: float
    """How far the true place may be from there: about two standard deviations."""


def encode_ranges(ranges: Mapping[int, Range]) -> bytes:
    """The nearest `MOST_RANGES` of those that the record can hold."""
    nearest = sorted((each, k) for k, each in ranges.items() if each.range_m <= LONGEST_RANGE_M)
    entries = [
        _RANGE.pack(identity, round(100 * max(range_m, 0)), _decimetres(rate_mps, _FASTEST_DM))
        for (range_m, rate_mps), identity in nearest[:MOST_RANGES]
    ]
    return record(Kind.RANGES, bytes([len(entries)]) + b"".join(entries))


def decode_ranges(body: bytes) -> dict[int, Range]:
    return {k: Range(cm / 100, rate_dm / 10) for k, cm, rate_dm in _entries(_RANGE, body)}


def encode_located(found: Mapping[int, FalsePosition]) -> bytes:
    entries = [
        _PLACE.pack(
            identity,
            *(_decimetres(m, _LONGEST_OFFSET_DM) for m in offset_m),
            _decimetres(error_m, _LARGEST_ERROR_DM),
        )
        for identity, (offset_m, error_m) in list(found.items())[:MOST_LOCATED]
    ]
    return record(Kind.LOCATED, bytes([len(entries)]) + b"".join(entries))


def decode_located(body: bytes) -> dict[int, FalsePosition]:
    return {
        identity: FalsePosition((north_dm / 10, east_dm / 10, down_dm / 10), error_dm / 10)
        for identity, north_dm, east_dm, down_dm, error_dm in _entries(_PLACE, body)
    }


def _entries(layout: struct.Struct, body: bytes) -> Iterator[tuple[Any, ...]]:
    if not body or len(body) < 1 + body[0] * layout.size:
        raise MalformedError("malformed extension")
    return layout.iter_unpack(body[1 : 1 + body[0] * layout.size])


def _decimetres(metres: float, most_dm: int) -> int:
    return round(min(max(10 * metres, -most_dm), most_dm))
