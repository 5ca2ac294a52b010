"""Ed25519 signatures, from libsodium. A private key is the 32-byte seed of RFC 8032."""

from functools import lru_cache

from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import BadSignatureError

KEY_BYTES = 32
SIGNATURE_BYTES = 64


@lru_cache(512)
def _pair(private_key: bytes) -> tuple[bytes, bytes]:
    return crypto_sign_seed_keypair(private_key)


def public_key_of(private_key: bytes) -> bytes:
    return _pair(private_key)[0]


def sign(private_key: bytes, message: bytes) -> bytes:
    return crypto_sign(message, _pair(private_key)[1])[:SIGNATURE_BYTES]


# A drone checks each enrolment again and again, and simulated drones all check the same bytes.
@lru_cache(1024)
def verify(public_key: bytes, message: bytes, signature: bytes) -> bool:
    if len(public_key) != KEY_BYTES or len(signature) != SIGNATURE_BYTES:
        return False
    try:
        crypto_sign_open(signature + message, public_key)
    except BadSignatureError:
        return False
    return True
