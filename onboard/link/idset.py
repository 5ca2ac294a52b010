"""Sets of system ids on the wire.

A set is a 256-bit map with its zero bytes left out: four bytes say which of the 32 follow. Ids
1 to 16 take seven bytes, and any set at most 36.
"""

from functools import lru_cache

from onboard.link.telemetry import MalformedError

IdSet = frozenset[int]
NOBODY: IdSet = frozenset()

# A fleet repeats the same few sets round after round.
_CACHED_SETS = 512


@lru_cache(_CACHED_SETS)
def encode_ids(ids: IdSet) -> bytes:
    bitmap = sum(1 << identity for identity in ids).to_bytes(32, "little")
    present = sum(1 << index for index, byte in enumerate(bitmap) if byte)
    return present.to_bytes(4, "little") + bitmap.replace(b"\0", b"")


def decode_ids(data: bytes, start: int) -> tuple[IdSet, int]:
    """The set at `start`, and where it ends."""
    end = start + 4 + int.from_bytes(data[start : start + 4], "little").bit_count()
    if end > len(data):
        raise MalformedError("malformed extension")
    return _expand(data[start:end]), end


# The positions of the set bits in each value of a byte.
_BITS = [tuple(bit for bit in range(8) if byte >> bit & 1) for byte in range(256)]


@lru_cache(_CACHED_SETS)
def _expand(encoded: bytes) -> IdSet:
    present = int.from_bytes(encoded[:4], "little")
    bases = [8 * index for index in range(32) if present >> index & 1]
    pairs = zip(bases, encoded[4:], strict=True)
    # There is no system id 0.
    return frozenset([base + bit for base, byte in pairs for bit in _BITS[byte]]) - {0}
