"""The older headers that some drivers put before a frame in place of radiotap: PPI, Prism, AVS."""

import struct

from onboard.sensing.measurement import LIMITS
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.radiotap import Reception

_PPI_HEADER = struct.Struct("<xBHI")  # flags, length, the link type of what follows
_PPI_COMMON = struct.Struct("<8xH8xb")  # flags, signal
_PPI_ALIGNED, _PPI_DAMAGED, _PPI_COMMON_FIELD, _PLAIN_WIFI = 0x01, 0x0C, 2, 105

_PRISM_BYTES = 144
# Each item is a code, a status that is 0 if the value was supplied, a length and the value.
_PRISM_SIGNAL_AT, _PRISM_RSSI_AT = 84, 60

_AVS_MAGIC = b"\x80\x21\x10"
_AVS_HEADER = struct.Struct(">4xI36xIi")  # length, the signal's unit, signal
_AVS_DBM = 2


def parse_ppi(packet: bytes) -> Reception:
    try:
        flags, size, link_type = _PPI_HEADER.unpack_from(packet)
        if link_type != _PLAIN_WIFI:
            raise RecordError(f"a PPI header around link type {link_type}; expected Wi-Fi frames")
        place = _PPI_HEADER.size
        while place < size:
            field, length = struct.unpack_from("<HH", packet, place)
            if field == _PPI_COMMON_FIELD:
                frame_flags, signal = _PPI_COMMON.unpack_from(packet, place + 4)
                if frame_flags & _PPI_DAMAGED:
                    raise RecordError("the frame failed its checksum")
                # PPI writes -128 for a signal that was not measured.
                return _reception("PPI", [] if signal == -128 else [signal], packet[size:])
            place += 4 + length + (-length % 4 if flags & _PPI_ALIGNED else 0)
    except struct.error:
        raise RecordError("the PPI header is cut short") from None
    return _reception("PPI", [], b"")


def parse_prism(packet: bytes) -> Reception:
    # Some drivers write AVS headers under Prism's link type.
    if packet.startswith(_AVS_MAGIC):
        return parse_avs(packet)
    if len(packet) < _PRISM_BYTES:
        raise RecordError("the Prism header is cut short")
    # The header is in the byte order of the machine that captured it, which its length shows.
    order = "<" if packet[4] else ">"
    items = (
        struct.unpack_from(order + "4xH2xi", packet, place)
        for place in (_PRISM_SIGNAL_AT, _PRISM_RSSI_AT)
    )
    supplied = [value for status, value in items if status == 0]
    return _reception("Prism", supplied, packet[_PRISM_BYTES:])


def parse_avs(packet: bytes) -> Reception:
    if len(packet) < _AVS_HEADER.size or not packet.startswith(_AVS_MAGIC):
        raise RecordError("not an AVS header")
    size, unit, signal = _AVS_HEADER.unpack_from(packet)
    return _reception("AVS", [signal] if unit == _AVS_DBM else [], packet[size:])


def _reception(header: str, signals: list[int], frame: bytes) -> Reception:
    """Takes the first signal that can be in dBm. A driver's own scale counts up from 0."""
    for signal in signals:
        if LIMITS["rssi_dbm"][0] <= signal < 0:
            return Reception(float(signal), frame, padded=False)
    raise RecordError(f"the {header} header gives no signal in dBm; capture with radiotap headers")
