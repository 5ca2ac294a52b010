"""A FRAM row signed by its origin, so that it can be relayed without being altered."""

import struct
from typing import NamedTuple

from onboard.link import ed25519
from onboard.link.extension import Kind, fields, record
from onboard.link.identity.proof import STAMP_BYTES
from onboard.link.idset import IdSet, decode_ids, encode_ids

_CONTEXT = b"crowdvet row 1\0"
_SEAL = struct.Struct(f"<H{STAMP_BYTES}s{ed25519.SIGNATURE_BYTES}s")
SEAL_BYTES = _SEAL.size


class Seal(NamedTuple):
    sequence: int
    """Of the report that the row was taken from."""
    ticks: int
    """As in a proof's stamp."""
    signature: bytes

    def holds(self, key: bytes, origin: int, trusted: IdSet) -> bool:
        message = _message(origin, self.sequence, self.ticks, trusted)
        return ed25519.verify(key, message, self.signature)


def _message(origin: int, sequence: int, ticks: int, trusted: IdSet) -> bytes:
    numbers = sequence.to_bytes(2, "little") + ticks.to_bytes(STAMP_BYTES, "little")
    return _CONTEXT + bytes([origin]) + numbers + encode_ids(trusted)


def make_seal(private: bytes, origin: int, sequence: int, ticks: int, trusted: IdSet) -> Seal:
    return Seal(sequence, ticks, ed25519.sign(private, _message(origin, sequence, ticks, trusted)))


def pack_seal(seal: Seal) -> bytes:
    return _SEAL.pack(seal.sequence, seal.ticks.to_bytes(STAMP_BYTES, "little"), seal.signature)


def unpack_seal(data: bytes) -> Seal:
    sequence, ticks, signature = fields(_SEAL, data)
    return Seal(sequence, int.from_bytes(ticks, "little"), signature)


def encode_sealed_row(trusted: IdSet, seal: Seal) -> bytes:
    return record(Kind.SEALED_ROW, encode_ids(trusted) + pack_seal(seal))


def decode_sealed_row(body: bytes) -> tuple[IdSet, Seal]:
    trusted, end = decode_ids(body, 0)
    return trusted, unpack_seal(body[end:])
