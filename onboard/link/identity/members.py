"""The MEMBERS record: the operator's signed word on who belongs to the fleet.

Its first byte says what follows: a digest of all that the sender holds, one part of the list of
members, or the body of an EXPEL or ADMIT command.
"""

import struct
from collections.abc import Mapping
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from onboard.base.schema import SYSTEM_IDS
from onboard.link import ed25519
from onboard.link.extension import fields
from onboard.link.telemetry import MalformedError

_CONTEXT = b"crowdvet members 1\0"
_HEAD = struct.Struct("<IBB")
_MEMBER = struct.Struct("<BI")
# As many as fit in one record.
_MEMBERS_IN_A_PART = 32


class Form(IntEnum):
    DIGEST = 0
    PART = 1
    COMMAND = 2


class Part(NamedTuple):
    """The members among a range of ids. Each part is signed, and holds without the others."""

    version: int
    """When the list was made, in Unix seconds."""
    ids: range
    enrolled_unix_s: Mapping[int, int]


def sign_members(
    version: int, enrolled_unix_s: Mapping[int, int], operator_private: bytes
) -> list[bytes]:
    """The bodies of records that cover every id between them."""
    members = sorted(enrolled_unix_s.items())
    starts = [1, *(k for k, _ in members[_MEMBERS_IN_A_PART::_MEMBERS_IN_A_PART]), SYSTEM_IDS]
    bodies = []
    for start, stop in pairwise(starts):
        message = _HEAD.pack(version, start, stop - 1)
        message += b"".join(_MEMBER.pack(*each) for each in members if start <= each[0] < stop)
        signature = ed25519.sign(operator_private, _CONTEXT + message)
        bodies.append(bytes([Form.PART]) + message + signature)
    return bodies


def decode_part(body: bytes, operator_public: bytes) -> Part:
    message, signature = body[1 : -ed25519.SIGNATURE_BYTES], body[-ed25519.SIGNATURE_BYTES :]
    version, first, last = fields(_HEAD, message)
    if body[0] != Form.PART or not ed25519.verify(operator_public, _CONTEXT + message, signature):
        raise MalformedError("forged member list")
    return Part(version, range(first, last + 1), dict(_MEMBER.iter_unpack(message[_HEAD.size :])))
