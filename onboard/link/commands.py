"""Operator commands and their acknowledgements.

A hacked drone holds the fleet's MAVLink key, so a command carries its own Ed25519 signature.
Drones hold only the public half.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from onboard.link.extension import Kind, fields, record
from onboard.link.idset import IdSet, decode_ids, encode_ids
from onboard.link.telemetry import Fix, MalformedError

_COMMAND = struct.Struct("<QBii")
_ACK = struct.Struct("<QB")
_SIGNATURE_BYTES = 64
SHORTEST_COMMAND_BYTES = _COMMAND.size + _SIGNATURE_BYTES
# Keeps a signature made with the same key for another purpose from passing as a command.
_CONTEXT = b"crowdvet command 1\0"


class Verb(IntEnum):
    START = 1
    HOLD = 2
    RETURN = 3
    LAND = 4
    TARGET = 5
    TAKEOFF = 6
    """Take off and hold, ready for START."""


class Result(IntEnum):
    ACCEPTED = 0
    NOT_READY = 1
    NOT_IN_CONTROL = 2
    """The pilot or PX4 has the vehicle, or it is already on its way down."""
    EXPIRED = 3
    """Older than a command already obeyed, or the two clocks disagree."""
    OUTSIDE_FENCE = 4


class Command(NamedTuple):
    issued_unix_us: int
    """Also the command's name: a retry repeats it, and the acknowledgement quotes it."""
    verb: Verb
    recipients: IdSet
    target_deg: tuple[float, float] | None = None


class Ack(NamedTuple):
    issued_unix_us: int
    result: Result


def public_key_of(private_key: bytes) -> bytes:
    return Ed25519PrivateKey.from_private_bytes(private_key).public_key().public_bytes_raw()


def encode_command(command: Command, private_key: bytes) -> bytes:
    place = (round(deg * 1e7) for deg in command.target_deg or (0, 0))
    body = _COMMAND.pack(command.issued_unix_us, command.verb, *place)
    body += encode_ids(command.recipients)
    signature = Ed25519PrivateKey.from_private_bytes(private_key).sign(_CONTEXT + body)
    return record(Kind.COMMAND, body + signature)


def decode_command(body: bytes, public_key: bytes) -> Command:
    """The command in `body`, if the operator signed it. Whether it is fresh is not judged."""
    body, signature = body[:-_SIGNATURE_BYTES], body[-_SIGNATURE_BYTES:]
    issued_unix_us, verb, latitude, longitude = fields(_COMMAND, body)
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, _CONTEXT + body)
    except InvalidSignature:
        raise MalformedError("forged command") from None
    if verb not in set(Verb):
        raise MalformedError("unknown command")
    place = (latitude / 1e7, longitude / 1e7) if verb == Verb.TARGET else None
    if place and not Fix(0, *place, 0, (0, 0, 0)).is_possible():
        raise MalformedError("impossible position")
    return Command(issued_unix_us, Verb(verb), decode_ids(body, _COMMAND.size)[0], place)


def encode_ack(ack: Ack) -> bytes:
    return record(Kind.ACK, _ACK.pack(*ack))


def decode_ack(body: bytes) -> Ack:
    issued_unix_us, result = fields(_ACK, body)
    if result > max(Result):
        raise MalformedError("unknown result")
    return Ack(issued_unix_us, Result(result))
