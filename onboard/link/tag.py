"""Ties a radio measurement to the datagram that it was taken from."""

from hashlib import blake2b


def tag_of(datagram: bytes) -> str:
    """The first 8 bytes of BLAKE2b, in hex. The monitor interface and the socket both see it."""
    return blake2b(datagram, digest_size=8).hexdigest()
