"""The SIGNALS record: how loud each neighbour's recent packets were at the sender of the record.

The body is a list of little-endian 16-bit words. A word whose low 7 bits are all set names an
identity in its next 8 bits. Each word after it is one packet of that identity: the packet's tag in
the high 9 bits, and its level in the low 7.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.link.extension import MAX_RECORDS_BYTES, Kind, record
from onboard.link.telemetry import MalformedError

Integers = NDArray[np.int64]
_Number = TypeVar("_Number", int, Integers)

FAINTEST_DBM, LOUDEST_DBM = -110, 16
WORD_BYTES = 2
LOTS = 2**32

TAG_MODULI = 511 - 2 * np.arange(16)
"""A packet's tag is its name modulo the entry for the reporter's id modulo 16.

They differ so that a sender cannot easily give its packets the same tag at every reporter.
"""

_LEVEL_BITS = 7
_NAMES_IDENTITY = (1 << _LEVEL_BITS) - 1
_MAX_WORDS = (MAX_RECORDS_BYTES - 2) // WORD_BYTES


class Signals(NamedTuple):
    """An entry for each packet, grouped by identity."""

    ids: Integers
    tags: Integers
    dbm: Integers


def tag_modulus(reporter: int) -> int:
    return int(TAG_MODULI[reporter % len(TAG_MODULI)])


def lot(identity: _Number, packet: _Number) -> _Number:
    """A hash of a packet's sender and number, from 0 to below `LOTS`.

    A receiver that can keep only some packets keeps those with the lowest lots. So all receivers
    keep the same ones, and their measurements can be compared.
    """
    return (packet % 1_000_003 + 7919 * identity) * 2_654_435_761 % LOTS


def encode_signals(signals: Signals) -> list[bytes]:
    """As many records as it takes. Each can be read without the others."""
    levels = signals.dbm.clip(FAINTEST_DBM, LOUDEST_DBM) - FAINTEST_DBM
    words = signals.tags << _LEVEL_BITS | levels
    bodies: list[list[int]] = []
    named = None
    for identity, word in zip(signals.ids.tolist(), words.tolist(), strict=True):
        if not bodies or len(bodies[-1]) + 1 + (identity != named) > _MAX_WORDS:
            bodies.append([])
            named = None
        if identity != named:
            bodies[-1].append(identity << _LEVEL_BITS | _NAMES_IDENTITY)
            named = identity
        bodies[-1].append(word)
    return [record(Kind.SIGNALS, np.array(body, "<u2").tobytes()) for body in bodies]


def check_signals(body: bytes) -> None:
    if not body or len(body) % WORD_BYTES or body[0] & _NAMES_IDENTITY != _NAMES_IDENTITY:
        raise MalformedError("malformed extension")


def decode_signals(bodies: Sequence[bytes]) -> tuple[Signals, Integers]:
    """The packets of several checked bodies, and which body each is from."""
    words = np.frombuffer(b"".join(bodies), "<u2").astype(np.int64)
    high, low = words >> _LEVEL_BITS, words & _NAMES_IDENTITY
    is_name = low == _NAMES_IDENTITY
    is_packet = ~is_name
    ids = (high[is_name] % SYSTEM_IDS)[is_name.cumsum()[is_packet] - 1]
    origins = np.repeat(np.arange(len(bodies)), [len(body) // WORD_BYTES for body in bodies])
    return Signals(ids, high[is_packet], low[is_packet] + FAINTEST_DBM), origins[is_packet]
