"""Intel 5300 CSI logs in the WSR layout, which adds a time and a sender to each record."""

import struct
from collections.abc import Iterator

import numpy as np

from onboard.base.addresses import names_nobody
from onboard.sensing.measurement import LIMITS, Measurement
from onboard.sensing.readers.decoder import RecordDecoder, RecordError, StreamError

# Offsets count from the record's start, which is a big-endian length and a code byte.
_HEADER = struct.Struct("<2xB8xBB3sxBxH2xII6s4x")
_STOCK_HEADER_BYTES = 23
_CSI_CODE = 187
_FRAME_CODE = 193
_MAX_RECORD_BYTES = 4096
_SUBCARRIERS = 30
_RSSI_OFFSET_DB = 44


def looks_like_wsr(start: bytes) -> bool:
    """No text starts with a byte this low, followed by one of the tool's two record codes."""
    return len(start) > 2 and start[0] < 9 and start[2] in (_CSI_CODE, _FRAME_CODE)


class WsrDecoder(RecordDecoder):
    header_bytes = 2

    def record_bytes(self, header: bytes) -> int:
        size = 2 + int.from_bytes(header, "big")
        if size > _MAX_RECORD_BYTES:
            raise StreamError(f"a record of {size} bytes; the limit is {_MAX_RECORD_BYTES}")
        return size

    def decode(self, record: bytes) -> Iterator[Measurement]:
        if record[2:3] != bytes([_CSI_CODE]):
            return
        if len(record) < _HEADER.size:
            raise RecordError("too short for a CSI record")
        _, chains, streams, rssi, agc, csi_bytes, seconds, micros, sender = _HEADER.unpack_from(
            record
        )
        bits_each = 3 + 16 * chains * streams
        if not 1 <= chains <= 3 or not streams or csi_bytes != (_SUBCARRIERS * bits_each + 7) // 8:
            raise RecordError(f"{csi_bytes} CSI bytes for {chains} chains and {streams} streams")
        if len(record) == _STOCK_HEADER_BYTES + csi_bytes:
            raise StreamError(
                "this is the stock Intel 5300 layout, which names no sender; "
                "record with the WSR Toolbox's driver, which adds one"
            )
        rssi_dbm = float(max(rssi) - _RSSI_OFFSET_DB - agc)
        low, high = LIMITS["rssi_dbm"]
        if len(record) != _HEADER.size + csi_bytes or micros >= 10**6 or not low < rssi_dbm < high:
            raise RecordError("the CSI record is damaged")
        address = sender.hex(":")
        if names_nobody(address):
            return
        csi = _first_chain(record[_HEADER.size :], bits_each)
        yield Measurement(seconds + micros / 1e6, address, rssi_dbm, csi=csi, address=address)


def _first_chain(packed: bytes, bits_each: int) -> tuple[float, ...]:
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
    subcarriers = bits[: _SUBCARRIERS * bits_each].reshape(_SUBCARRIERS, bits_each)
    parts = np.packbits(subcarriers[:, 3:19], axis=1, bitorder="little").view(np.int8)
    return tuple(np.hypot(*parts.T.astype(float)).tolist())
