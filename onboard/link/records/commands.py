"""Operator commands and their acknowledgements.

A hacked drone holds the fleet's MAVLink key, so a command carries its own Ed25519 signature.
Drones hold only the public half. Whatever release 0.1 did not have follows the fields that it
reads, so its drones and stations still understand the verbs and results that they know.
"""

import struct
from dataclasses import dataclass, field, replace
from enum import IntEnum, IntFlag
from typing import NamedTuple

from onboard.link import ed25519
from onboard.link.ed25519 import public_key_of
from onboard.link.extension import Kind, fields, record
from onboard.link.idset import NOBODY, IdSet, decode_ids, encode_ids
from onboard.link.records.drill import DrillOrder, decode_drill_order, encode_drill_order
from onboard.link.records.reasons import Reason, Result
from onboard.link.telemetry import Fix, MalformedError
from onboard.settings.route import Place

__all__ = [
    "MAX_RUN_IDS",
    "ROUTE_ID_BYTES",
    "SHORTEST_COMMAND_BYTES",
    "Ack",
    "Command",
    "Reason",
    "Result",
    "Verb",
    "decode_ack",
    "decode_command",
    "encode_ack",
    "encode_command",
    "overrides",
    "parse_command",
    "public_key_of",
]

_COMMAND = struct.Struct("<QBii")
_EXTRAS = struct.Struct("<BIB")
_PLACE = struct.Struct("<ii")
_HEIGHT = struct.Struct("<I")
_RUN_ID = struct.Struct("<I")
_ACK = struct.Struct("<QB")
_EXPLANATION = struct.Struct("<BQ")
_SIGNATURE_BYTES = 64
SHORTEST_COMMAND_BYTES = _COMMAND.size + _SIGNATURE_BYTES
ROUTE_ID_BYTES = 8
# As many as fit beside the longest list of recipients and the longest argument.
MAX_RUN_IDS = 16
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
    HOME = 7
    ROUTE = 8
    """Fly the route that LOAD has delivered."""
    HEIGHT = 9
    EXPEL = 10
    ADMIT = 11
    """Undo EXPEL."""
    LOAD = 12
    """Collect a route's parts, check it, and say whether it could be flown."""
    PART = 13
    """One piece of a route. It has no recipients, and is not acknowledged."""
    DRILL = 20
    """One drone sends a harmless ghost, and the others say what they measure."""


_RUN = {Verb.START, Verb.HOLD, Verb.TAKEOFF}
_GO = {Verb.TARGET, Verb.ROUTE, Verb.LOAD, Verb.HOME}
_OVERRIDDEN = {
    **dict.fromkeys(_RUN, _RUN),
    **dict.fromkeys(_GO, _GO),
    Verb.HOME: _GO | _RUN,
    Verb.HEIGHT: {Verb.HEIGHT},
    Verb.RETURN: _GO | _RUN | {Verb.RETURN},
    Verb.LAND: _GO | _RUN | {Verb.RETURN, Verb.LAND},
}


def overrides(later: Verb, earlier: Verb) -> bool:
    """Whether a drone that is given both has no more use for the earlier one."""
    return earlier in _OVERRIDDEN.get(later, ())


class _Flag(IntFlag):
    TIMED = 1
    ASIDE = 2
    DEPARTURE = 4
    GROUNDED = 8
    LASTING = 16


@dataclass(frozen=True, slots=True)
class Command:
    issued_unix_us: int
    """Also the command's name: a retry repeats it, and the acknowledgement quotes it."""
    verb: Verb
    recipients: IdSet
    target_deg: Place | None = None
    height_m: float | None = None
    ids: IdSet = NOBODY
    """Those that EXPEL or ADMIT is about."""
    route_id: bytes = b""
    part: bytes = b""
    aside: bool = False
    """It is for a few drones, and the flock goes on as it was."""
    grounded: bool = False
    """The fleet had yet to take off."""
    departure_deg: Place | None = None
    """Where the target was. Drones that follow a moving system begin their transit there."""
    sent_after_s: float | None = None
    """How long after its issue this copy was sent. A station of release 0.1 does not say."""
    run_ids: tuple[int, ...] = ()
    """Quoted from drones that have just started, to show them that this is no recording."""
    lasting: bool = False
    """An EXPEL that drones store, so that it holds until an ADMIT."""
    drill: DrillOrder | None = None
    signed: bytes = field(default=b"", compare=False)
    """The record's body as it was received, for passing on."""


class Ack(NamedTuple):
    issued_unix_us: int
    result: Result
    reason: Reason = Reason.NONE
    detail: int = 0
    """A number whose meaning depends on the reason."""


def _degrees_e7(place: Place | None) -> list[int]:
    return [round(deg * 1e7) for deg in place or (0, 0)]


def _place(latitude_e7: int, longitude_e7: int) -> Place:
    place = (latitude_e7 / 1e7, longitude_e7 / 1e7)
    if not Fix(0, *place, 0, (0, 0, 0)).is_possible():
        raise MalformedError("impossible position")
    return place


def encode_command(command: Command, private_key: bytes) -> bytes:
    body = _COMMAND.pack(command.issued_unix_us, command.verb, *_degrees_e7(command.target_deg))
    body += encode_ids(command.recipients) + _encode_extras(command)
    return record(Kind.COMMAND, body + ed25519.sign(private_key, _CONTEXT + body))


def _encode_extras(command: Command) -> bytes:
    if command.verb is Verb.HEIGHT:
        argument = _HEIGHT.pack(round((command.height_m or 0) * 100))
    elif command.verb in (Verb.EXPEL, Verb.ADMIT):
        argument = encode_ids(command.ids)
    elif command.drill:
        argument = encode_drill_order(command.drill)
    else:
        argument = command.route_id + command.part
    flags = (
        _Flag.TIMED * (command.sent_after_s is not None)
        | _Flag.ASIDE * command.aside
        | _Flag.GROUNDED * command.grounded
        | _Flag.LASTING * command.lasting
        | _Flag.DEPARTURE * (command.departure_deg is not None)
    )
    if not flags and not argument:
        return b""
    extras = _EXTRAS.pack(flags, round((command.sent_after_s or 0) * 1000), len(argument))
    departure = _PLACE.pack(*_degrees_e7(command.departure_deg)) if command.departure_deg else b""
    return extras + argument + departure + b"".join(map(_RUN_ID.pack, command.run_ids))


def decode_command(body: bytes, public_key: bytes) -> Command:
    """The command in `body`, if the operator signed it. Whether it is fresh is not judged."""
    message, signature = body[:-_SIGNATURE_BYTES], body[-_SIGNATURE_BYTES:]
    fields(_COMMAND, message)
    if not ed25519.verify(public_key, _CONTEXT + message, signature):
        raise MalformedError("forged command")
    return parse_command(body)


def parse_command(body: bytes) -> Command:
    """The command in `body`, whoever signed it. For showing a log, never for obeying."""
    message = body[:-_SIGNATURE_BYTES]
    issued_unix_us, verb, latitude, longitude = fields(_COMMAND, message)
    if verb not in set(Verb):
        raise MalformedError("unknown command")
    recipients, end = decode_ids(message, _COMMAND.size)
    place = _place(latitude, longitude) if verb == Verb.TARGET else None
    command = Command(issued_unix_us, Verb(verb), recipients, place, signed=body)
    # A station of release 0.1 sends no extras, which reads the same as zeros.
    return _with_extras(command, message[end:].ljust(_EXTRAS.size, b"\0"))


def _with_extras(command: Command, extras: bytes) -> Command:
    flags, sent_after_ms, length = fields(_EXTRAS, extras)
    argument, rest = extras[_EXTRAS.size :][:length], extras[_EXTRAS.size + length :]
    if flags & _Flag.DEPARTURE:
        command = replace(command, departure_deg=_place(*fields(_PLACE, rest)))
        rest = rest[_PLACE.size :]
    whole_ids = rest[: len(rest) - len(rest) % _RUN_ID.size]
    command = replace(
        command,
        aside=bool(flags & _Flag.ASIDE),
        lasting=bool(flags & _Flag.LASTING),
        grounded=bool(flags & _Flag.GROUNDED),
        sent_after_s=sent_after_ms / 1000 if flags & _Flag.TIMED else None,
        run_ids=tuple(run_id for (run_id,) in _RUN_ID.iter_unpack(whole_ids)),
    )
    if command.verb is Verb.HEIGHT:
        return replace(command, height_m=fields(_HEIGHT, argument)[0] / 100)
    if command.verb in (Verb.EXPEL, Verb.ADMIT):
        return replace(command, ids=decode_ids(argument, 0)[0])
    if command.verb is Verb.DRILL:
        return replace(command, drill=decode_drill_order(argument))
    if command.verb in (Verb.ROUTE, Verb.LOAD, Verb.PART):
        if len(argument) < ROUTE_ID_BYTES:
            raise MalformedError("malformed extension")
        return replace(command, route_id=argument[:ROUTE_ID_BYTES], part=argument[ROUTE_ID_BYTES:])
    return command


def encode_ack(ack: Ack) -> bytes:
    explanation = _EXPLANATION.pack(ack.reason, ack.detail).rstrip(b"\0")
    return record(Kind.ACK, _ACK.pack(ack.issued_unix_us, ack.result) + explanation)


def decode_ack(body: bytes) -> Ack:
    issued_unix_us, result = fields(_ACK, body)
    if result > max(Result):
        raise MalformedError("unknown result")
    reason, detail = fields(_EXPLANATION, body[_ACK.size :].ljust(_EXPLANATION.size, b"\0"))
    if reason not in set(Reason):
        return Ack(issued_unix_us, Result(result))
    return Ack(issued_unix_us, Result(result), Reason(reason), detail)
