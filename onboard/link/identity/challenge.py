"""A number that a sender must quote in a signed datagram, to show that it is no recording."""

import struct
from collections.abc import Iterable, Mapping

from onboard.link.extension import Kind, record

NONCE_BYTES = 4
MOST_NONCES = 16
_ENTRY = struct.Struct(f"<B{NONCE_BYTES}s")

CAN_ANSWER = record(Kind.RESPONSE, b"")
"""It goes with a sender's key. Senders of release 0.2 and beacons answer no challenge."""


def encode_challenge(nonces: Mapping[int, bytes]) -> bytes:
    entries = list(nonces.items())[:MOST_NONCES]
    return record(Kind.CHALLENGE, b"".join(_ENTRY.pack(*entry) for entry in entries))


def nonce_for(system_id: int, body: bytes) -> bytes | None:
    whole = body[: len(body) - len(body) % _ENTRY.size]
    return next((nonce for k, nonce in _ENTRY.iter_unpack(whole) if k == system_id), None)


def encode_response(nonces: Iterable[bytes]) -> bytes:
    return record(Kind.RESPONSE, b"".join(list(nonces)[:MOST_NONCES]))


def quotes(body: bytes, nonce: bytes) -> bool:
    return any(body[at : at + NONCE_BYTES] == nonce for at in range(0, len(body), NONCE_BYTES))
