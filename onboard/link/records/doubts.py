"""The DOUBTS record: the neighbours whose claims no aircraft of the fleet could have flown."""

from collections.abc import Mapping
from enum import IntEnum

from onboard.link.extension import Kind, record
from onboard.link.telemetry import MalformedError

MOST_DOUBTS = 32


class Doubt(IntEnum):
    JUMPED = 1
    OFF_TRACK = 2
    TOO_FAST = 3

    @property
    def words(self) -> str:
        return _WORDS[self]


_WORDS = {
    Doubt.JUMPED: "its position or velocity jumps",
    Doubt.OFF_TRACK: "its velocity does not match its track",
    Doubt.TOO_FAST: "it claims to outfly the fleet's limits",
}


def encode_doubts(doubts: Mapping[int, Doubt]) -> bytes:
    pairs = sorted(doubts.items())[:MOST_DOUBTS]
    return record(Kind.DOUBTS, bytes([len(pairs)]) + b"".join(map(bytes, pairs)))


def decode_doubts(body: bytes) -> dict[int, Doubt]:
    """A reason that a later release adds is skipped."""
    if not body or len(body) < 1 + 2 * body[0]:
        raise MalformedError("malformed extension")
    pairs = body[1 : 1 + 2 * body[0]]
    return {k: Doubt(why) for k, why in zip(pairs[::2], pairs[1::2], strict=True) if why in _WORDS}
