"""The records that drones tell each other: trust reports, relayed rows and target estimates."""

import math
import struct
from binascii import hexlify
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.graph.fram import Row
from onboard.link.extension import Kind, fields, record
from onboard.link.idset import NOBODY, IdSet, decode_ids, encode_ids
from onboard.link.telemetry import Fix, MalformedError

_SEQUENCE = struct.Struct("<H")
_SETS_AT = _SEQUENCE.size
_ROW = struct.Struct("<BHB")
_TARGET = struct.Struct("<iihhB")
_AGE_UNIT_S = 0.05

# Levels travel as signed nibbles, so `hex` and a byte table convert them at C speed.
_DIGITS = b"0123456789abcdef"
_NEGATIVE = 0x80
_TO_DIGIT = _DIGITS * 16
_TO_LEVEL = bytes.maketrans(_DIGITS, bytes(n % 256 for n in (*range(8), -7, *range(-7, 0))))


class Report(NamedTuple):
    """One drone's opinion of its neighbours in one round."""

    sequence: int
    heard: IdSet
    trusted: IdSet
    """Its final trust vector, which is also its row of FRAM's matrix."""
    levels: bytes
    """Its interim vector: a signed byte from −7 to 7 for each of `heard`, in rising order."""

    def write_levels(self, by_system_id: NDArray[np.int8]) -> None:
        by_system_id[:] = np.frombuffer(_spread(self.levels, _places(self.heard)), np.int8)


def _spread(levels: bytes, places: bytes) -> bytes:
    """`levels` by system id, with a zero for each id that is not heard."""
    return places.translate(levels.ljust(SYSTEM_IDS, b"\0"))


@lru_cache(512)
def _places(ids: IdSet) -> bytes:
    """Each system id's index in sorted `ids`. Other ids get 255, where `_spread` has a zero."""
    places = bytearray([SYSTEM_IDS - 1]) * SYSTEM_IDS
    for place, identity in enumerate(sorted(ids)):
        places[identity] = place
    return bytes(places)


def encode_report(report: Report) -> bytes:
    digits = report.levels.translate(_TO_DIGIT).decode() + "0" * (len(report.levels) % 2)
    sets = encode_ids(report.heard) + encode_ids(report.trusted)
    return record(Kind.REPORT, _SEQUENCE.pack(report.sequence) + sets + bytes.fromhex(digits))


def report_sequence(body: bytes) -> int:
    if len(body) < _SETS_AT:
        raise MalformedError("malformed extension")
    return body[0] | body[1] << 8


def decode_report(body: bytes) -> Report:
    heard, end = decode_ids(body, _SETS_AT)
    trusted, end = decode_ids(body, end)
    return Report(report_sequence(body), heard, trusted, _levels(body[end:], len(heard)))


def _levels(nibbles: bytes, count: int) -> bytes:
    if 2 * len(nibbles) < count:
        raise MalformedError("malformed extension")
    return hexlify(nibbles).translate(_TO_LEVEL)[:count]


class ReportDecoder:
    """Decodes one sender's reports in place. Its two sets seldom change from one to the next."""

    __slots__ = ("_count", "_places", "_sets", "heard", "levels", "trusted")

    def __init__(self) -> None:
        self._learn(encode_ids(NOBODY) * 2)
        self.levels = bytes(SYSTEM_IDS)
        """By system id."""

    def _learn(self, data: bytes) -> None:
        self.heard, end = decode_ids(data, 0)
        self.trusted, end = decode_ids(data, end)
        self._sets, self._count, self._places = data[:end], len(self.heard), _places(self.heard)

    def decode(self, body: bytes) -> None:
        if not body.startswith(self._sets, _SETS_AT):
            self._learn(body[_SETS_AT:])
        levels = _levels(body[_SETS_AT + len(self._sets) :], self._count)
        self.levels = _spread(levels, self._places)

    def accuses(self, identity: int) -> bool:
        return self.levels[identity] >= _NEGATIVE


def _age_units(age_s: float) -> int:
    # Rounded up, so that a row passed round a loop still grows old.
    return min(max(math.ceil(age_s / _AGE_UNIT_S), 0), 255)


def encode_row(row: Row, appendix: bytes = b"") -> bytes:
    """`appendix` is the origin's seal and key."""
    head = _ROW.pack(row.origin, row.sequence, _age_units(row.age_s))
    return record(Kind.ROW, head + encode_ids(row.trusted) + appendix)


def decode_relayed(body: bytes) -> tuple[Row, bytes]:
    """The row, and its appendix."""
    origin, sequence, age = fields(_ROW, body)
    if origin == 0:
        raise MalformedError("malformed extension")
    trusted, end = decode_ids(body, _ROW.size)
    return Row(origin, sequence, age * _AGE_UNIT_S, trusted), body[end:]


class Sighting(NamedTuple):
    """A drone's own estimate of the target, now."""

    latitude_deg: float
    longitude_deg: float
    north_mps: float
    east_mps: float
    age_s: float
    """How long ago that drone last heard from the target."""


def encode_sighting(sighting: Sighting) -> bytes:
    place = (round(sighting.latitude_deg * 1e7), round(sighting.longitude_deg * 1e7))
    velocity = (round(sighting.north_mps * 100), round(sighting.east_mps * 100))
    return record(Kind.TARGET, _TARGET.pack(*place, *velocity, _age_units(sighting.age_s)))


def decode_sighting(body: bytes) -> Sighting:
    latitude, longitude, north, east, age = fields(_TARGET, body)
    if not Fix(0, latitude / 1e7, longitude / 1e7, 0, (north / 100, east / 100, 0)).is_possible():
        raise MalformedError("impossible position")
    return Sighting(latitude / 1e7, longitude / 1e7, north / 100, east / 100, age * _AGE_UNIT_S)
