"""Reads a captured packet according to the link type that its capture file gives."""

from onboard.sensing.measurement import Measurement
from onboard.sensing.readers import nexmon
from onboard.sensing.readers.datagrams import udp_datagram
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.headers import parse_avs, parse_ppi, parse_prism
from onboard.sensing.readers.radiotap import parse_radiotap
from onboard.sensing.readers.wifi import WifiFrames

_WITH_SIGNAL = {127: parse_radiotap, 119: parse_prism, 163: parse_avs, 192: parse_ppi}
# Ethernet, and the two forms of `tcpdump -i any`: where the EtherType is, and where the packet.
_WITH_IP = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_PLAIN_WIFI = 105
_REMEDY = "capture on a monitor-mode interface, with radiotap headers (link type 127)"


def why_unreadable(link_type: int) -> str | None:
    """None if packets of this link type can hold a measurement."""
    if link_type in _WITH_SIGNAL or link_type in _WITH_IP:
        return None
    fault = "has no signal field" if link_type == _PLAIN_WIFI else "is not supported"
    return f"link type {link_type} {fault}; {_REMEDY}"


class Packets:
    def __init__(self) -> None:
        self._frames = WifiFrames()
        self._nexmon = nexmon.NexmonReports()

    def measure(self, link_type: int, time_s: float, packet: bytes) -> list[Measurement]:
        if problem := why_unreadable(link_type):
            raise RecordError(problem)
        if link_type in _WITH_SIGNAL:
            reception = _WITH_SIGNAL[link_type](packet)
            return self._frames.measure_reception(time_s, reception) if reception else []
        type_at, packet_at = _WITH_IP[link_type]
        datagram = udp_datagram(packet[type_at : type_at + 2], packet[packet_at:])
        if datagram is None or not datagram.payload.startswith(nexmon.MAGIC):
            raise RecordError(
                f"link type {link_type} has no signal field, and this is not nexmon CSI; {_REMEDY}"
            )
        return self._nexmon.measure(time_s, datagram.payload)
