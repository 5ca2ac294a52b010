"""A drone's own key, and the operator's signed word that this key owns a system id."""

import struct
from hashlib import sha256
from typing import NamedTuple

from onboard.link import ed25519
from onboard.link.extension import Kind, record
from onboard.link.telemetry import MalformedError

_ISSUED = struct.Struct("<I")
_ENROLLED_BYTES = ed25519.KEY_BYTES + _ISSUED.size + ed25519.SIGNATURE_BYTES
_CONTEXT = b"crowdvet enrolment 1\0"


class Enrolment(NamedTuple):
    issued_unix_s: int
    """A later enrolment for the same id replaces this one. It is never 0."""
    signature: bytes


class PublicKey(NamedTuple):
    key: bytes
    enrolment: Enrolment | None = None

    def enrolled_unix_s(self, system_id: int, operator_public: bytes | None) -> int:
        """When that operator enrolled this key for `system_id`, or 0 if it did not."""
        if self.enrolment is None or operator_public is None:
            return 0
        issued_s, signature = self.enrolment
        message = _enrolment_message(system_id, self.key, issued_s)
        return issued_s if ed25519.verify(operator_public, message, signature) else 0


class OwnKey(NamedTuple):
    private: bytes
    enrolment: Enrolment | None = None

    @property
    def public(self) -> PublicKey:
        return PublicKey(ed25519.public_key_of(self.private), self.enrolment)

    def __repr__(self) -> str:
        return "OwnKey(...)"


def _enrolment_message(system_id: int, key: bytes, issued_unix_s: int) -> bytes:
    return _CONTEXT + bytes([system_id]) + key + _ISSUED.pack(issued_unix_s)


def enrol(private: bytes, system_id: int, operator_private: bytes, unix_s: float) -> OwnKey:
    issued_s = max(int(unix_s), 1)
    message = _enrolment_message(system_id, ed25519.public_key_of(private), issued_s)
    return OwnKey(private, Enrolment(issued_s, ed25519.sign(operator_private, message)))


def beacon_key(system_id: int, operator_private: bytes) -> OwnKey:
    """The key with which an operator speaks for a target. It is derived, so it needs no file."""
    private = sha256(b"crowdvet beacon 1\0" + bytes([system_id]) + operator_private).digest()
    return enrol(private, system_id, operator_private, 0)


def pack_key(public: PublicKey) -> bytes:
    if public.enrolment is None:
        return public.key
    return public.key + _ISSUED.pack(public.enrolment.issued_unix_s) + public.enrolment.signature


def encode_key(public: PublicKey) -> bytes:
    return record(Kind.KEY, pack_key(public))


def decode_key(body: bytes) -> PublicKey:
    if len(body) < ed25519.KEY_BYTES:
        raise MalformedError("malformed extension")
    key = body[: ed25519.KEY_BYTES]
    if len(body) < _ENROLLED_BYTES:
        return PublicKey(key)
    (issued_s,) = _ISSUED.unpack_from(body, ed25519.KEY_BYTES)
    signature = body[_ENROLLED_BYTES - ed25519.SIGNATURE_BYTES : _ENROLLED_BYTES]
    return PublicKey(key, Enrolment(issued_s, signature))
