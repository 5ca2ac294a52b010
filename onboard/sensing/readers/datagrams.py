"""Finds the UDP datagram in a captured packet, and the MAVLink senders in that."""

from typing import NamedTuple

_IPV4, _IPV6, _UDP = b"\x08\x00", b"\x86\xdd", 17
_UDP_HEADER_BYTES = 8
_MAVLINK_1, _MAVLINK_2 = 0xFE, 0xFD
_GLOBAL_POSITION_INT = 33


class Datagram(NamedTuple):
    payload: bytes
    """As much as was captured."""
    sent_bytes: int

    @property
    def is_whole(self) -> bool:
        return len(self.payload) == self.sent_bytes


def ip_packet_bytes(ether_type: bytes, packet: bytes) -> int | None:
    """The length that an IP packet gives itself."""
    if ether_type == _IPV4:
        return int.from_bytes(packet[2:4], "big")
    return 40 + int.from_bytes(packet[4:6], "big") if ether_type == _IPV6 else None


def is_fragment(ether_type: bytes, packet: bytes) -> bool:
    return ether_type == _IPV4 and bool(int.from_bytes(packet[6:8], "big") & 0x3FFF)


def udp_datagram(ether_type: bytes, packet: bytes) -> Datagram | None:
    if ether_type == _IPV4 and len(packet) >= 20 and packet[9] == _UDP:
        is_later_fragment = int.from_bytes(packet[6:8], "big") & 0x1FFF
        udp = b"" if is_later_fragment else packet[4 * (packet[0] & 15) :]
    elif ether_type == _IPV6 and len(packet) >= 40 and packet[6] == _UDP:
        udp = packet[40:]
    else:
        return None
    size = int.from_bytes(udp[4:6], "big")
    return Datagram(udp[_UDP_HEADER_BYTES:size], size - _UDP_HEADER_BYTES) if size else None


def mavlink_senders(datagram: Datagram) -> dict[int, int | None]:
    """Each system id in the datagram, with the `time_boot_ms` of its position if it sent one.

    Empty unless MAVLink frames fill the datagram exactly, which other traffic's bytes do not.
    """
    payload, sent_bytes = datagram
    senders: dict[int, int | None] = {}
    place = 0
    while place + 6 <= len(payload):
        magic, size, flags = payload[place : place + 3]
        if magic == _MAVLINK_2:
            system_id, start = payload[place + 5], place + 10
            message_id = int.from_bytes(payload[place + 7 : start], "little")
            place = start + size + (15 if flags & 1 else 2)  # a checksum, and perhaps a signature
        elif magic == _MAVLINK_1:
            system_id, message_id, start = payload[place + 3], payload[place + 5], place + 6
            place = start + size + 2
        else:
            return {}
        senders.setdefault(system_id, None)
        stamp_end = start + min(size, 4)
        has_stamp = message_id == _GLOBAL_POSITION_INT and stamp_end <= len(payload)
        if has_stamp and senders[system_id] is None:
            senders[system_id] = int.from_bytes(payload[start:stamp_end], "little")
    capture_is_short = not datagram.is_whole and place < sent_bytes
    return senders if place == sent_bytes or capture_is_short else {}
