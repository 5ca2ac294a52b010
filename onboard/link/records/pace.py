"""The PACE record: the velocity that a drone takes the flock to share, and echoes of clocks."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from onboard.base.geo import ZERO, Vector
from onboard.link.extension import Kind, fields, record
from onboard.link.telemetry import MalformedError

MOST_ECHOES = 4
ECHO_WRAP_S = 65.536

_HEAD = struct.Struct("<6hBB")
_ECHO = struct.Struct("<BH")
_VOTES, _APART = 1, 2
_FASTEST_CMPS = 32767


class PaceReport(NamedTuple):
    pace_ned_mps: Vector
    vote_ned_mps: Vector | None
    """The pace that it would like. None if it does not care."""
    apart: bool = False
    """It has left the flock's motion, and keeps a pace of its own."""


def encode_pace(report: PaceReport, echoes_s: Mapping[int, float]) -> bytes:
    """An echo is our clock less a neighbour's, on the quickest arrival of its positions."""
    speeds = (*report.pace_ned_mps, *(report.vote_ned_mps or ZERO))
    head = _HEAD.pack(
        *(min(max(round(100 * mps), -_FASTEST_CMPS), _FASTEST_CMPS) for mps in speeds),
        _VOTES * (report.vote_ned_mps is not None) | _APART * report.apart,
        len(echoes_s),
    )
    echoes = (_ECHO.pack(k, round(1000 * lead_s) % 65536) for k, lead_s in echoes_s.items())
    return record(Kind.PACE, head + b"".join(echoes))


def decode_pace(body: bytes) -> tuple[PaceReport, dict[int, float]]:
    north, east, down, vote_north, vote_east, vote_down, flags, count = fields(_HEAD, body)
    end = _HEAD.size + count * _ECHO.size
    if len(body) < end:
        raise MalformedError("malformed extension")
    vote = (vote_north / 100, vote_east / 100, vote_down / 100) if flags & _VOTES else None
    echoes_s = {k: lead_ms / 1000 for k, lead_ms in _ECHO.iter_unpack(body[_HEAD.size : end])}
    return PaceReport((north / 100, east / 100, down / 100), vote, bool(flags & _APART)), echoes_s
