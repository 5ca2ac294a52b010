"""The envelope of crowdvet's own records inside V2_EXTENSION.

After MAVLink's five addressing bytes come a version, a length, and records of the form kind,
length, body. Readers skip a kind that they do not know and any bytes after the fields that they
do know, so a later release can add either without changing the version.
"""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any

from onboard.link.telemetry import MalformedError
from onboard.settings.link import DEFAULT_TYPE

VERSION = 1
MAX_RECORDS_BYTES = 247

_ENVELOPE = struct.Struct("<H3xBB")
ENVELOPE_BYTES = _ENVELOPE.size
# A payload is padded to one byte more than the longest. A last record that is cut off before its
# length byte then reads as too long, where it would otherwise be read out of bounds.
_PADDED_BYTES = ENVELOPE_BYTES + MAX_RECORDS_BYTES + 1


class Kind(IntEnum):
    REPORT = 1
    ROW = 2
    STATUS = 3
    TARGET = 4
    COMMAND = 5
    ACK = 6
    LOG_HEADER = 7
    """Written by the ground station into its log. It means nothing on the air."""
    PROOF = 8
    KEY = 9
    SEALED_ROW = 10
    ALERT = 11
    CLOCK_SIGNALS = 12
    """SIGNALS as release 0.2 has them: a packet goes by its sender's clock."""
    EVIDENCE = 13
    CONDITION = 14
    READINESS = 15
    PROGRESS = 17
    AGREEMENT = 18
    HAZARDS = 19
    SIGNALS = 20
    CHALLENGE = 21
    RESPONSE = 22
    MEMBERS = 23
    PACE = 24
    DOUBTS = 25
    RANGES = 26
    LOCATED = 27
    RELEASE = 28
    DRILL = 29
    SWEEP = 32
    PHOTO = 33


def record(kind: Kind, body: bytes) -> bytes:
    return bytes((kind, len(body))) + body


def pack_records(records: Iterable[bytes], message_type: int = DEFAULT_TYPE) -> list[bytes]:
    """As few V2_EXTENSION payloads as hold `records` in their order."""
    bodies: list[bytes] = []
    for item in records:
        if bodies and len(bodies[-1]) + len(item) <= MAX_RECORDS_BYTES:
            bodies[-1] += item
        else:
            bodies.append(item)
    return [_ENVELOPE.pack(message_type, VERSION, len(body)) + body for body in bodies]


def unpack_records(payload: bytes, message_type: int = DEFAULT_TYPE) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and body."""
    # MAVLink 2 trims trailing zeros, which may have been part of the last record.
    payload = payload.ljust(_PADDED_BYTES, b"\0")
    found_type, version, length = _ENVELOPE.unpack_from(payload)
    if found_type != message_type:
        raise MalformedError("foreign extension")
    if version != VERSION:
        raise MalformedError("unknown version")
    if length > MAX_RECORDS_BYTES:
        raise MalformedError("malformed extension")
    start, stop = ENVELOPE_BYTES, ENVELOPE_BYTES + length
    while start < stop:
        end = start + 2 + payload[start + 1]
        if end > stop:
            raise MalformedError("malformed extension")
        yield payload[start], payload[start + 2 : end]
        start = end


def fields(layout: struct.Struct, body: bytes) -> tuple[Any, ...]:
    """The fixed fields at the start of a record's body."""
    if len(body) < layout.size:
        raise MalformedError("malformed extension")
    return layout.unpack_from(body)
