"""Ties a monitor-mode frame's signal to the MAVLink identities that the frame carries."""

from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.radiotap import parse_radiotap

_CONTROL, _DATA, _EXTENSION = 1, 2, 3
_CONTROL_WITHOUT_SENDER = (7, 12, 13)  # wrapper, CTS and ACK
_TO_DS, _FROM_DS, _PROTECTED, _HT_CONTROL = 0x01, 0x02, 0x40, 0x80
_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
_IPV4, _IPV6, _UDP = b"\x08\x00", b"\x86\xdd", 17
_MAVLINK_1, _MAVLINK_2 = 0xFE, 0xFD

_REMEMBER_S = 5.0
_MAX_ADDRESSES = 1024


class WifiFrames:
    def __init__(self) -> None:
        self._carried_mavlink_s: dict[str, float] = {}

    def measure(self, time_s: float, packet: bytes) -> list[Measurement]:
        """One measurement for each system id in the frame, else one for its transmitter."""
        signal_dbm, frame, padded = parse_radiotap(packet)
        transmitter = _transmitter(frame)
        if transmitter is None:
            return []
        address = transmitter.hex(":")
        system_ids = _system_ids(*_udp_payload(_body(frame, padded)))
        if not system_ids:
            # A drone's beacons would otherwise be a second identity on the drone's own radio.
            last_s = self._carried_mavlink_s.get(address)
            if last_s is not None and abs(time_s - last_s) < _REMEMBER_S:
                return []
            return [Measurement(time_s, address, signal_dbm, address=address)]
        self._remember(address, time_s)
        if _origin(frame) != transmitter:
            raise RecordError("relayed by an access point or a mesh node, whose signal this is")
        return [Measurement(time_s, str(each), signal_dbm, address=address) for each in system_ids]

    def _remember(self, address: str, time_s: float) -> None:
        self._carried_mavlink_s.pop(address, None)
        self._carried_mavlink_s[address] = time_s
        if len(self._carried_mavlink_s) > _MAX_ADDRESSES:
            del self._carried_mavlink_s[next(iter(self._carried_mavlink_s))]


def _transmitter(frame: bytes) -> bytes | None:
    if len(frame) < 16:
        return None
    kind, subtype = frame[0] >> 2 & 3, frame[0] >> 4
    if kind == _EXTENSION or (kind == _CONTROL and subtype in _CONTROL_WITHOUT_SENDER):
        return None
    # Control frames use the address's group bit to signal their bandwidth.
    return bytes([frame[10] & 0xFE]) + frame[11:16] if kind == _CONTROL else frame[10:16]


def _origin(frame: bytes) -> bytes:
    """The station that first sent a data frame's body."""
    if not frame[1] & _FROM_DS:
        return frame[10:16]
    return frame[24:30] if frame[1] & _TO_DS else frame[16:22]


def _body(frame: bytes, padded: bool) -> bytes:
    """What an unencrypted data frame carries, from its EtherType on."""
    if frame[0] >> 2 & 3 != _DATA or frame[1] & _PROTECTED:
        return b""
    size = 30 if frame[1] & _TO_DS and frame[1] & _FROM_DS else 24
    if frame[0] & 0x80:  # QoS
        size += 6 if frame[1] & _HT_CONTROL else 2
    body = frame[size + (-size % 4 if padded else 0) :]
    if body and not body.startswith(_SNAP):
        # An 802.11s mesh header: six bytes, and up to two more addresses.
        body = body[6 + 6 * (body[0] & 3) :]
    return body[len(_SNAP) :] if body.startswith(_SNAP) else b""


def _udp_payload(body: bytes) -> tuple[bytes, int]:
    """The bytes that were captured, and how many were sent."""
    ether_type, packet = body[:2], body[2:]
    if ether_type == _IPV4 and len(packet) >= 20 and packet[9] == _UDP:
        is_later_fragment = int.from_bytes(packet[6:8], "big") & 0x1FFF
        datagram = b"" if is_later_fragment else packet[4 * (packet[0] & 15) :]
    elif ether_type == _IPV6 and len(packet) >= 40 and packet[6] == _UDP:
        datagram = packet[40:]
    else:
        return b"", 0
    size = int.from_bytes(datagram[4:6], "big")
    return datagram[8:size], size - 8


def _system_ids(payload: bytes, sent_bytes: int) -> list[int]:
    """Empty unless MAVLink frames fill the datagram exactly, which other traffic's do not."""
    system_ids: dict[int, None] = {}
    place = 0
    while place + 6 <= len(payload):
        magic, size, flags = payload[place : place + 3]
        if magic == _MAVLINK_2:
            system_ids[payload[place + 5]] = None
            place += size + (25 if flags & 1 else 12)  # with and without a signature
        elif magic == _MAVLINK_1:
            system_ids[payload[place + 3]] = None
            place += size + 8
        else:
            return []
    capture_is_short = len(payload) < sent_bytes and place < sent_bytes
    return list(system_ids) if place == sent_bytes or capture_is_short else []
