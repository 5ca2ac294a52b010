"""The pcap and pcapng containers. Libraries read them from a file, and so would block on a pipe."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from onboard.sensing.measurement import LIMITS, Measurement
from onboard.sensing.readers.decoder import RecordDecoder, RecordError, StreamError
from onboard.sensing.readers.links import Packets, why_unreadable

PCAP_MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e6),
    b"\xa1\xb2\xc3\xd4": (">", 1e6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e9),
    b"\xa1\xb2\x3c\x4d": (">", 1e9),
}
"""Byte order, and clock ticks in a second."""
PCAPNG_MAGIC = b"\n\r\r\n"

_MAX_RECORD_BYTES = 1 << 20
_MAX_INTERFACES = 256
_SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE_BLOCK, _SIMPLE_PACKET_BLOCK, _PACKET_BLOCK = 1, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14


def _checked(size: int) -> int:
    if not 12 <= size <= _MAX_RECORD_BYTES:
        raise StreamError(f"a record of {size} bytes; expected 12 to {_MAX_RECORD_BYTES}")
    return size


class PcapDecoder(RecordDecoder):
    header_bytes = 16

    def __init__(self) -> None:
        super().__init__()
        self._packets = Packets()
        self._order, self._ticks_per_s = "<", 1e6
        self._link_type = 0

    def record_bytes(self, header: bytes) -> int:
        if header[:4] in PCAP_MAGICS:
            return 24
        return _checked(16 + struct.unpack_from(self._order + "I", header, 8)[0])

    def decode(self, record: bytes) -> Iterator[Measurement]:
        # A file header can come again: captures joined with `cat`, or a restarted tcpdump.
        if record[:4] in PCAP_MAGICS:
            self._order, self._ticks_per_s = PCAP_MAGICS[record[:4]]
            self._link_type = struct.unpack_from(self._order + "I", record, 20)[0] & 0xFFFF
            if problem := why_unreadable(self._link_type):
                raise StreamError(problem)
            return
        seconds, ticks = struct.unpack_from(self._order + "II", record)
        time_s = seconds + ticks / self._ticks_per_s
        yield from self._packets.measure(self._link_type, time_s, record[16:])


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


class PcapngDecoder(RecordDecoder):
    header_bytes = 12

    def __init__(self) -> None:
        super().__init__()
        self._packets = Packets()
        self._order = "<"
        self._interfaces: list[_Interface] = []

    def record_bytes(self, header: bytes) -> int:
        if header[:4] == PCAPNG_MAGIC:
            if header[8:] not in _SECTION_ORDERS:
                raise StreamError("the pcapng section header is damaged")
            self._order = _SECTION_ORDERS[header[8:]]
            self._interfaces.clear()
        return _checked(struct.unpack_from(self._order + "I", header, 4)[0])

    def decode(self, record: bytes) -> Iterator[Measurement]:
        kind, body = struct.unpack_from(self._order + "I", record)[0], record[8:-4]
        try:
            if kind == _INTERFACE_BLOCK and len(self._interfaces) < _MAX_INTERFACES:
                self._interfaces.append(self._interface(body))
            elif kind == _PACKET_BLOCK:
                yield from self._packet(body)
            elif kind == _SIMPLE_PACKET_BLOCK:
                raise RecordError("a simple packet block has no time")
        except (struct.error, IndexError):
            raise RecordError("the pcapng block is damaged") from None

    def _interface(self, body: bytes) -> _Interface:
        ticks_per_s, offset_s, place = 10**6, 0, 8
        while place + 4 <= len(body):
            code, size = struct.unpack_from(self._order + "HH", body, place)
            if code == _RESOLUTION_OPTION:
                is_binary, exponent = divmod(body[place + 4], 128)
                ticks_per_s = (2 if is_binary else 10) ** exponent
            elif code == _OFFSET_OPTION:
                (offset_s,) = struct.unpack_from(self._order + "q", body, place + 4)
            place += 4 + size + -size % 4
        return _Interface(struct.unpack_from(self._order + "H", body)[0], ticks_per_s, offset_s)

    def _packet(self, body: bytes) -> list[Measurement]:
        index, high, low, size = struct.unpack_from(self._order + "IIII", body)
        interface = self._interfaces[index]
        time_s = interface.offset_s + (high << 32 | low) / interface.ticks_per_s
        if abs(time_s) > LIMITS["time_s"][1]:
            raise RecordError("the packet's time is impossible")
        return self._packets.measure(interface.link_type, time_s, body[20 : 20 + size])
