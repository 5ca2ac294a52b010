"""The record in which a drone says how far the mission has come, and which commands it has."""

import struct
from enum import IntFlag
from typing import NamedTuple

from onboard.link.extension import Kind, fields, record
from onboard.link.records.commands import ROUTE_ID_BYTES
from onboard.link.telemetry import MalformedError
from onboard.route.track import Phase

# Flags; phase; item; seconds left; commands; their digest; clock; age of the path.
_PROGRESS = struct.Struct("<BBHHHIII")
_WANTED = struct.Struct(f"<{ROUTE_ID_BYTES}sQ")
_NAME = struct.Struct("<I")
NAMES_PER_RECORD = 48
WRAP = 2**32


class _Flag(IntFlag):
    FLYING = 1
    CLOCK = 2
    BEGUN = 4
    WANTS = 8


class Progress(NamedTuple):
    phase: Phase = Phase.PATH
    item: int = 0
    """The plan's item that the flock is flying to."""
    left_s: int = 0
    """Until the end of the transit or route."""
    flying: bool = False
    """It is on a sortie, and has not begun to land."""
    commands: int = 0
    digest: int = 0
    """A digest of the names of all those commands."""
    clock_ms: int | None = None
    """The operator's clock, modulo `WRAP`, if it has been heard."""
    begun_ms: int | None = None
    """How long ago the path began."""
    wants: tuple[bytes, int] | None = None
    """A route that it lacks, and one bit for each missing part."""
    names: tuple[int, ...] = ()
    """Some of its commands' stamps, modulo `WRAP`. Sent only while a neighbour's digest differs."""


def encode_progress(progress: Progress) -> bytes:
    flags = (
        _Flag.FLYING * progress.flying
        | _Flag.CLOCK * (progress.clock_ms is not None)
        | _Flag.BEGUN * (progress.begun_ms is not None)
        | _Flag.WANTS * (progress.wants is not None)
    )
    head = _PROGRESS.pack(
        flags,
        progress.phase,
        progress.item,
        min(progress.left_s, 65535),
        progress.commands,
        progress.digest,
        (progress.clock_ms or 0) % WRAP,
        min(max(progress.begun_ms or 0, 0), WRAP - 1),
    )
    wants = _WANTED.pack(*progress.wants) if progress.wants else b""
    names = bytes([len(progress.names)]) + b"".join(map(_NAME.pack, progress.names))
    return record(Kind.PROGRESS, head + wants + names)


def decode_progress(body: bytes) -> Progress:
    flags, phase, item, left_s, commands, digest, clock_ms, begun_ms = fields(_PROGRESS, body)
    rest, wants = body[_PROGRESS.size :], None
    if flags & _Flag.WANTS:
        wants = (rest[:ROUTE_ID_BYTES], fields(_WANTED, rest)[1])
        rest = rest[_WANTED.size :]
    if not rest or phase > max(Phase):
        raise MalformedError("malformed extension")
    return Progress(
        Phase(phase),
        item,
        left_s,
        bool(flags & _Flag.FLYING),
        commands,
        digest,
        clock_ms if flags & _Flag.CLOCK else None,
        begun_ms if flags & _Flag.BEGUN else None,
        wants,
        fields(struct.Struct(f"<{rest[0]}I"), rest[1:]),
    )
