"""The radiotap header that monitor mode puts before each frame (radiotap.org)."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from onboard.sensing.readers.decoder import RecordError

# By field number. A field can be found only by stepping over all those before it.
_ALIGNMENTS = (8, 1, 1, 2, 2, 1, 1, 2, 2, 2, 1, 1, 1, 1, 2, 2, 1, 1, 4, 1, 4, 2, 8, 2, 2, 2, 1, 2)
_SIZES = (8, 1, 1, 4, 2, 1, 1, 2, 2, 2, 1, 1, 1, 1, 2, 2, 1, 1, 8, 3, 8, 12, 12, 12, 12, 6, 1, 4)
_FLAGS, _SIGNAL_DBM, _TX_FLAGS = 1, 5, 15
_NEXT_IS_RADIOTAP, _NEXT_IS_VENDOR, _MORE_BITMAPS = 1 << 29, 1 << 30, 1 << 31
_MAX_BITMAPS = 16
_PADDED, _BAD_CHECKSUM = 0x20, 0x40


class Reception(NamedTuple):
    signal_dbm: float
    frame: bytes
    padded: bool
    """The driver has aligned the frame's body to four bytes."""


def parse_radiotap(packet: bytes) -> Reception | None:
    """None for a frame that this radio sent, which Linux shows on its monitor interface too."""
    if len(packet) < 8 or packet[0] != 0:
        raise RecordError("not a radiotap header")
    size = int.from_bytes(packet[2:4], "little")
    flags = 0
    try:
        for field, value in _fields(packet[:size]):
            if field == _FLAGS:
                flags = value
            if flags & _BAD_CHECKSUM:
                raise RecordError("the frame failed its checksum")
            # The combined signal comes before those of the chains. Drivers write 0 for none.
            if field == _SIGNAL_DBM and value >= 128:
                return Reception(value - 256.0, packet[size:], bool(flags & _PADDED))
            if field == _TX_FLAGS:
                return None
    except (struct.error, IndexError):
        raise RecordError("the radiotap header is cut short") from None
    raise RecordError("the frame has no signal field in dBm; the driver must report one")


def _fields(header: bytes) -> Iterator[tuple[int, int]]:
    """Each standard field's number and first byte, up to the first field of unknown size."""
    bitmaps = [struct.unpack_from("<I", header, 4)[0]]
    while bitmaps[-1] & _MORE_BITMAPS:
        if len(bitmaps) == _MAX_BITMAPS:
            raise RecordError(f"more than {_MAX_BITMAPS} radiotap bitmaps")
        bitmaps += struct.unpack_from("<I", header, 4 + 4 * len(bitmaps))
    place, first_field, vendor = 4 + 4 * len(bitmaps), 0, False
    for bitmap in bitmaps:
        for field in (first_field + bit for bit in range(29) if bitmap >> bit & 1 and not vendor):
            if field >= len(_SIZES):
                return
            place += -place % _ALIGNMENTS[field]
            yield field, header[place]
            place += _SIZES[field]
        first_field += 32
        if bitmap & (_NEXT_IS_RADIOTAP | _NEXT_IS_VENDOR):
            first_field, vendor = 0, bool(bitmap & _NEXT_IS_VENDOR)
        if bitmap & _NEXT_IS_VENDOR:
            place += place % 2
            place += 6 + struct.unpack_from("<H", header, place + 4)[0]
