"""Ties a monitor-mode frame's signal to the MAVLink identities that the frame carries."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from onboard.base.addresses import names_nobody
from onboard.link.tag import tag_of
from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.datagrams import (
    ip_packet_bytes,
    is_fragment,
    mavlink_senders,
    udp_datagram,
)
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.radiotap import Reception, parse_radiotap

_CONTROL, _DATA, _EXTENSION = 1, 2, 3
_CONTROL_WITHOUT_SENDER = (7, 12, 13)  # wrapper, CTS and ACK
_QOS = 0x80  # in a data frame's first byte
_TO_DS, _FROM_DS, _RETRY, _PROTECTED, _HT_CONTROL = 0x01, 0x02, 0x08, 0x40, 0x80  # in the second
_AGGREGATE = 0x80  # in the QoS field: the body is an A-MSDU
_SUBFRAME_HEADER_BYTES = 14
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"

_DRONE_REMEMBERED_S = 5.0
# Longer than a radio goes on retrying, and shorter than its 4096 sequence numbers last.
_FRAME_REMEMBERED_S = 0.5
_MAX_REMEMBERED = 4096


class _Carried(NamedTuple):
    """One packet in a data frame's body."""

    origin: bytes
    """The station that first sent it."""
    ether_type: bytes
    packet: bytes


class _Recent:
    """The things that were seen in the last `span_s`."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._seen_s: OrderedDict[Hashable, float] = OrderedDict()

    def add(self, thing: Hashable, time_s: float) -> None:
        self._seen_s[thing] = time_s
        self._seen_s.move_to_end(thing)
        if len(self._seen_s) > _MAX_REMEMBERED:
            self._seen_s.popitem(last=False)

    def has(self, thing: Hashable, time_s: float) -> bool:
        return thing in self._seen_s and abs(time_s - self._seen_s[thing]) < self._span_s


class WifiFrames:
    def __init__(self) -> None:
        self._drones = _Recent(_DRONE_REMEMBERED_S)
        self._frames = _Recent(_FRAME_REMEMBERED_S)

    def measure(self, time_s: float, packet: bytes) -> list[Measurement]:
        """The measurements in a frame that follows a radiotap header."""
        reception = parse_radiotap(packet)
        return self.measure_reception(time_s, reception) if reception else []

    def measure_reception(self, time_s: float, reception: Reception) -> list[Measurement]:
        """One for each system id in each of the frame's datagrams, else one for its transmitter."""
        frame = reception.frame
        transmitter = _transmitter(frame)
        if transmitter is None:
            return []
        address = transmitter.hex(":")
        unnamed = Measurement(time_s, address, reception.signal_dbm, address=address)
        named = [
            (carried.origin, measurement)
            for carried in _carried(frame, reception.padded)
            for measurement in _by_system_id(unnamed, carried)
        ]
        if named:
            self._drones.add(address, time_s)
            measurements = [measurement for origin, measurement in named if origin == transmitter]
            if not measurements:
                raise RecordError("relayed by an access point or a mesh node, whose signal this is")
        elif self._drones.has(address, time_s):
            # A drone's beacons would otherwise be a second identity on the drone's own radio.
            return []
        else:
            measurements = [unnamed]
        return [each for each in measurements if not self._is_repeat(frame, each)]

    def _is_repeat(self, frame: bytes, measurement: Measurement) -> bool:
        """Whether this is a retry of a frame that has been measured.

        A retry whose first try was missed counts. The content is part of the comparison, so the
        retry bit cannot hide a new datagram.
        """
        if _kind(frame[0]) == _CONTROL:
            return False
        addresses, sequence = frame[4:16], frame[22:24]
        sent = (addresses, sequence, measurement.identity, measurement.tag)
        is_repeat = bool(frame[1] & _RETRY) and self._frames.has(sent, measurement.time_s)
        self._frames.add(sent, measurement.time_s)
        return is_repeat


def has_sender(frame_control: int) -> bool:
    """Whether a frame that starts with this byte names its transmitter."""
    kind, subtype = _kind(frame_control), frame_control >> 4
    return kind != _EXTENSION and not (kind == _CONTROL and subtype in _CONTROL_WITHOUT_SENDER)


def _kind(frame_control: int) -> int:
    return frame_control >> 2 & 3


def _transmitter(frame: bytes) -> bytes | None:
    if len(frame) < 16 or not has_sender(frame[0]) or names_nobody(frame[10:16].hex(":")):
        return None
    # Control frames use the address's group bit to signal their bandwidth.
    is_control = _kind(frame[0]) == _CONTROL
    return bytes([frame[10] & 0xFE]) + frame[11:16] if is_control else frame[10:16]


def _by_system_id(unnamed: Measurement, carried: _Carried) -> list[Measurement]:
    datagram = udp_datagram(carried.ether_type, carried.packet)
    if datagram is None or not (senders := mavlink_senders(datagram)):
        return []
    if is_fragment(carried.ether_type, carried.packet):
        # Without a tag, nothing would tell a forger's signal from that of the drone that it names.
        raise RecordError("a fragment of a datagram, which cannot be tied to its proof")
    tag = tag_of(datagram.payload) if datagram.is_whole else None
    return [
        unnamed._replace(identity=str(system_id), tag=tag, packet=stamp_ms)
        for system_id, stamp_ms in senders.items()
    ]


def _carried(frame: bytes, padded: bool) -> Iterator[_Carried]:
    """What an unencrypted data frame carries."""
    if _kind(frame[0]) != _DATA or frame[1] & _PROTECTED:
        return
    has_four_addresses = frame[1] & _TO_DS and frame[1] & _FROM_DS
    size = 30 if has_four_addresses else 24
    is_aggregate = False
    if frame[0] & _QOS:
        is_aggregate = len(frame) > size and bool(frame[size] & _AGGREGATE)
        size += 6 if frame[1] & _HT_CONTROL else 2
    body = frame[size + (-size % 4 if padded else 0) :]
    if is_aggregate:
        yield from _subframes(body)
    elif not frame[1] & _FROM_DS:
        yield _unwrapped(frame[10:16], body)
    else:
        yield _unwrapped(frame[24:30] if has_four_addresses else frame[16:22], body)


def _subframes(body: bytes) -> Iterator[_Carried]:
    """An A-MSDU's packets. Each follows a destination, a source and a length."""
    while len(body) > _SUBFRAME_HEADER_BYTES:
        carried = _unwrapped(body[6:12], body[_SUBFRAME_HEADER_BYTES:])
        yield carried
        # Mesh drivers disagree about the length field, so an IP packet's own length is preferred.
        if ip_bytes := ip_packet_bytes(carried.ether_type, carried.packet):
            size = len(body) - len(carried.packet) + ip_bytes
        else:
            size = _SUBFRAME_HEADER_BYTES + int.from_bytes(body[12:14], "big")
        body = body[size + -size % 4 :]


def _unwrapped(origin: bytes, body: bytes) -> _Carried:
    if body and not body.startswith(_SNAP):
        # An 802.11s mesh header: six bytes, and up to two more addresses.
        body = body[6 + 6 * (body[0] & 3) :]
    if not body.startswith(_SNAP):
        return _Carried(origin, b"", b"")
    return _Carried(origin, body[6:8], body[8:])
