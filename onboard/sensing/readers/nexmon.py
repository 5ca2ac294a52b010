"""The UDP datagrams in which nexmon_csi reports the CSI of a Raspberry Pi's own radio."""

import struct

import numpy as np

from onboard.base.addresses import names_nobody
from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.wifi import has_sender

MAGIC = b"\x11\x11"

# RSSI, frame control, sender, receive core and spatial stream, chanspec, chip.
_HEADER = struct.Struct("<2xbB6s2xHHH")
# Older firmware has two more magic bytes in place of the RSSI and the frame control.
_OLD_MAGIC = MAGIC * 2
# The bcm43455c0, under both of its codes, and the bcm4339. The other chips pack floats.
_CHIPS = (0x0065, 0xA6DC, 0x0001)
_BANDWIDTH_BITS = 0x3800
_SUBCARRIERS = {0x1000: 64, 0x1800: 128, 0x2000: 256}
_SUBCARRIERS_IN_20_MHZ = 64
# Counted from the centre of a 20 MHz channel. Those further out are guards, and the firmware
# overwrites the first places of its buffer, which lie next to the centre.
_USED = np.array([*range(-26, -2), *range(3, 27)])


class NexmonReports:
    def __init__(self) -> None:
        self._chain: int | None = None

    def measure(self, time_s: float, payload: bytes) -> list[Measurement]:
        if len(payload) < _HEADER.size:
            raise RecordError("the nexmon report is cut short")
        rssi_dbm, control, sender, chain, chanspec, chip = _HEADER.unpack_from(payload)
        if chip not in _CHIPS:
            raise RecordError(
                f"nexmon CSI from chip {chip:#06x} is not supported; "
                "expected the bcm43455c0 of a Raspberry Pi, or the bcm4339"
            )
        amplitudes = _primary_channel(payload[_HEADER.size :], chanspec)
        is_old, address = payload.startswith(_OLD_MAGIC), sender.hex(":")
        if names_nobody(address) or not (is_old or has_sender(control)):
            return []
        # A frame is reported once for each core and stream. Their shapes differ, so keep to one.
        if self._chain is None:
            self._chain = chain
        if chain != self._chain:
            return []
        signal_dbm = float(rssi_dbm) if rssi_dbm < 0 else None
        return [Measurement(time_s, address, signal_dbm, csi=amplitudes, address=address)]


def _primary_channel(packed: bytes, chanspec: int) -> tuple[float, ...]:
    """Amplitudes in the primary 20 MHz, which frames of every width fill, by rising frequency."""
    count = _SUBCARRIERS.get(chanspec & _BANDWIDTH_BITS, 0)
    primary = chanspec >> 8 & 7
    if primary >= count // _SUBCARRIERS_IN_20_MHZ:
        raise RecordError(f"nexmon's chanspec is {chanspec:#06x}; expected 20, 40 or 80 MHz")
    if len(packed) < 4 * count:
        raise RecordError("the nexmon report is cut short; capture whole packets")
    real, imaginary = np.frombuffer(packed, "<i2", 2 * count).reshape(count, 2).T.astype(float)
    # The buffer starts at the band's centre, and the lower half follows the upper.
    centre = (2 * primary + 1) * _SUBCARRIERS_IN_20_MHZ // 2 - count // 2
    return tuple(np.hypot(real, imaginary)[(centre + _USED) % count].tolist())
