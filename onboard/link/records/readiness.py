"""The record in which a drone that is not flying says why not, and what will start it.

The words for several problems do not fit one record. So every record lists all the problems by
name, and gives the words for one of them, in turn. `updated` puts them together again.
"""

import struct
from enum import IntEnum
from typing import Literal, NamedTuple

from onboard.link.extension import MAX_RECORDS_BYTES, Kind, fields, record
from onboard.link.telemetry import MalformedError

# What starts the drone, the number of problems, and which of them the words belong to.
_HEAD = struct.Struct("<BBB")
_MAX_BODY_BYTES = MAX_RECORDS_BYTES - 2
# With names of ordinary length, this many leave room for a sentence.
_MAX_PROBLEMS = 8
_MAX_NAME_BYTES = 20
# The top bit of a name's length byte.
_NEEDS_FIX = 0x80
_CUT = b"..."
OPERATOR_BYTES = 4


class Start(IntEnum):
    """What will start the drone once its checks pass."""

    NOTHING = 0
    PILOT = 1
    OPERATOR = 2
    OPERATOR_IN_AIR = 3
    AUTO = 4
    AUTO_IN_AIR = 5

    @property
    def words(self) -> str:
        return _START_WORDS[self]


_START_WORDS = {
    Start.NOTHING: "crowdvet will not start this drone",
    Start.PILOT: "its pilot takes off and selects offboard mode",
    Start.OPERATOR: "the operator's takeoff or start command",
    Start.OPERATOR_IN_AIR: "the operator's start command, once it hovers in Hold mode",
    Start.AUTO: "it takes off by itself as soon as its checks pass",
    Start.AUTO_IN_AIR: "it starts by itself once it hovers in Hold mode",
}


class Problem(NamedTuple):
    check: str
    verdict: Literal["wait", "fix"]
    """`wait` may end by itself, and `fix` needs a person."""
    message: str
    """Empty until its turn has come."""


class Readiness(NamedTuple):
    start: Start
    problems: tuple[Problem, ...]
    """Empty when every check passes."""
    operator: bytes = b""
    """The first `OPERATOR_BYTES` of the public key whose commands it obeys. Empty for none."""


def encode_readiness(readiness: Readiness, turn: int = 0) -> bytes:
    """Raise `turn` by one for each record sent, so that every problem's words go out."""
    problems = readiness.problems[:_MAX_PROBLEMS]
    told = turn % len(problems) if problems else 0
    body = _HEAD.pack(readiness.start, len(problems), told)
    for problem in problems:
        name = problem.check.encode()[:_MAX_NAME_BYTES]
        body += bytes([len(name) | _NEEDS_FIX * (problem.verdict == "fix")]) + name
    words = problems[told].message.encode(errors="replace") if problems else b""
    room = _MAX_BODY_BYTES - len(body) - 1 - OPERATOR_BYTES
    if len(words) > room:
        words = words[: room - len(_CUT)] + _CUT
    body += bytes([len(words)]) + words + readiness.operator[:OPERATOR_BYTES]
    return record(Kind.READINESS, body)


def decode_readiness(body: bytes) -> Readiness:
    start, count, told = fields(_HEAD, body)
    if start > max(Start) or count > _MAX_PROBLEMS or told >= max(count, 1):
        raise MalformedError("malformed readiness")
    problems, offset = [], _HEAD.size
    for _ in range(count):
        length = _byte_at(body, offset)
        name, offset = _text(body, offset + 1, length & ~_NEEDS_FIX)
        problems.append(Problem(name, "fix" if length & _NEEDS_FIX else "wait", ""))
    words, offset = _text(body, offset + 1, _byte_at(body, offset))
    if problems:
        problems[told] = problems[told]._replace(message=words)
    return Readiness(Start(start), tuple(problems), body[offset : offset + OPERATOR_BYTES])


def updated(known: Readiness | None, arrived: Readiness) -> Readiness:
    """`arrived`, with the words that earlier records gave for the problems that remain."""
    earlier = list(known.problems) if known else []
    problems = []
    for problem in arrived.problems:
        same = next((old for old in earlier if old[:2] == problem[:2]), None)
        if same:
            earlier.remove(same)
        problems.append(same if same and not problem.message else problem)
    return arrived._replace(problems=tuple(problems))


def _byte_at(body: bytes, offset: int) -> int:
    if offset >= len(body):
        raise MalformedError("malformed readiness")
    return body[offset]


def _text(body: bytes, offset: int, length: int) -> tuple[str, int]:
    """Text from the air may end up on a terminal, so control characters become spaces."""
    end = offset + length
    if end > len(body):
        raise MalformedError("malformed readiness")
    text = body[offset:end].decode(errors="ignore")
    return "".join(each if each.isprintable() else " " for each in text), end
