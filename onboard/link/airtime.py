"""How long a datagram keeps the shared channel busy.

On Wi-Fi the bytes are the smaller part of it. Every packet also pays for a wait, a preamble and
its headers, a unicast one for its acknowledgement, and a mesh repeats each broadcast at every node.
The times are those of IEEE 802.11.
"""

import math
from typing import Literal, NamedTuple

from onboard.settings.link import LinkSettings

Delivery = Literal["broadcast", "mesh", "unicast", "serial"]
"""`mesh` is broadcast on an 802.11s network whose nodes forward, as they do by default."""

USABLE_SHARE = 0.7
"""The share of a channel's time that can be used. Collisions and queues take the rest."""

RECOMMENDED_BPS = 12_000_000
"""The broadcast rate that the shipped radio set-up chooses."""
# Unless it is told otherwise, Linux broadcasts at the lowest rate of the 2.4 GHz band. A unicast
# rate follows the signal, and is taken to fall no lower than the slowest OFDM one.
_DEFAULT_BPS: dict[Delivery, int] = {
    "broadcast": 1_000_000,
    "mesh": 1_000_000,
    "unicast": 6_000_000,
    "serial": 57_600,
}

# UDP 8, IPv4 20, LLC 8, the 802.11 header 24 and its checksum 4.
_HEADER_BYTES = 64
# The QoS field, the mesh control field and a further address.
_MESH_HEADER_BYTES = 14
_ACK_BYTES = 14
_FASTEST_ACK_BPS = 24_000_000
SLOWEST_WIFI_BPS = 1_000_000
_DSSS_BPS = (1_000_000, 2_000_000, 5_500_000, 11_000_000)
_SERIAL_BITS_PER_BYTE = 10


class _Modulation(NamedTuple):
    preamble_s: float
    short_gap_s: float
    """SIFS, the pause before an acknowledgement."""
    slot_s: float
    backoff_slots: int
    """A sender waits a random number of slots, from none to this many."""
    symbol_s: float
    padding_bits: int

    def frame_s(self, size_bytes: float, rate_bps: float) -> float:
        symbols = math.ceil((8 * size_bytes + self.padding_bits) / (rate_bps * self.symbol_s))
        return self.preamble_s + symbols * self.symbol_s

    @property
    def wait_s(self) -> float:
        """DIFS, and then the mean backoff."""
        return self.short_gap_s + (2 + self.backoff_slots / 2) * self.slot_s


_DSSS = _Modulation(192e-6, 10e-6, 20e-6, 31, 1e-6, 0)
_OFDM = _Modulation(20e-6, 16e-6, 9e-6, 15, 4e-6, 22)


class Medium(NamedTuple):
    delivery: Delivery
    rate_bps: int

    def airtime_s(self, size_bytes: float, listeners: int) -> float:
        """The channel time that it takes to bring one datagram to `listeners` other radios."""
        if self.delivery == "serial":
            return size_bytes * _SERIAL_BITS_PER_BYTE / self.rate_bps
        # In a mesh the sender's copy is repeated by every listener but the ground station.
        copies = 1 if self.delivery == "broadcast" else listeners
        return copies * self._packet_s(size_bytes)

    def _packet_s(self, size_bytes: float) -> float:
        if self.rate_bps < SLOWEST_WIFI_BPS:
            # Some other kind of radio, of which only the rate is known.
            return 8 * size_bytes / self.rate_bps
        modulation = _DSSS if self.rate_bps in _DSSS_BPS else _OFDM
        headers = _HEADER_BYTES + (_MESH_HEADER_BYTES if self.delivery == "mesh" else 0)
        busy_s = modulation.wait_s + modulation.frame_s(size_bytes + headers, self.rate_bps)
        if self.delivery == "unicast":
            ack_s = modulation.frame_s(_ACK_BYTES, min(self.rate_bps, _FASTEST_ACK_BPS))
            busy_s += modulation.short_gap_s + ack_s
        return busy_s

    def __str__(self) -> str:
        if self.delivery == "serial":
            return f"a serial radio at {self.rate_bps} baud"
        name = "broadcast with mesh repeats" if self.delivery == "mesh" else self.delivery
        return f"{name} at {self.rate_bps / 1e6:g} Mbit/s"


def medium_for(delivery: Delivery, rate_bps: int | None = None) -> Medium:
    """Without a rate, the one that a radio uses when nobody has chosen it."""
    return Medium(delivery, rate_bps or _DEFAULT_BPS[delivery])


def media_of(link: LinkSettings) -> list[Medium]:
    """Each way in which `link` sends a datagram. It may have both a group and peers."""
    if link.serial:
        # `capacity_bps` counts eight bits to the byte, and a baud rate ten.
        baud = link.capacity_bps and link.capacity_bps * _SERIAL_BITS_PER_BYTE // 8
        return [Medium("serial", baud or link.baud)]
    media = []
    if link.broadcast or link.multicast:
        media.append(medium_for("mesh" if link.mesh_repeats else "broadcast", link.capacity_bps))
    if link.peers:
        media.append(medium_for("unicast", link.capacity_bps))
    return media
