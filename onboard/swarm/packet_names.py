"""Gives a measured packet the name by which every receiver knows it.

The name comes from the packet's signed bytes. Release 0.2 used the sender's `time_boot_ms`, which
a ghost can fill in so that no witness can name its packets. Records are translated for its drones.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from onboard.link.extension import Kind
from onboard.link.records.signals import (
    Signals,
    check_signals,
    decode_signals,
    encode_signals,
    tag_modulus,
)
from onboard.link.telemetry import MalformedError
from onboard.peers.peer import Peer
from onboard.peers.table import PeerTable
from onboard.sensing.measurement import Measurement

_CLOCK, _NAME = 0, 1
_HEAD_BYTES = 2
# In one round. A scorer has no use for more witnesses than send this many.
_MOST_TRANSLATED = 16


def named(
    time_s: float, measurements: Sequence[Measurement], peers: Mapping[int, Peer]
) -> Sequence[Measurement]:
    """Names the measurements of a source that sees no bytes.

    One without a number is most likely of the position that its identity sent in this round.
    """
    if all(m.tag or m.rssi_dbm is None for m in measurements):
        return measurements
    by_name = {str(k): peer for k, peer in peers.items() if peer.track and peer.packets}
    fresh = {k: p.packets[-1][_NAME] for k, p in by_name.items() if p.spoke_s == time_s}

    def name_of(m: Measurement) -> int | None:
        if m.packet is None:
            return fresh.pop(m.identity, None)
        peer = by_name.get(m.identity)
        return dict(peer.packets).get(m.packet, m.packet) if peer else m.packet

    return [m if m.tag else m._replace(packet=name_of(m)) for m in measurements]


class ClockNames:
    """Lets drones of release 0.2 be this drone's witnesses, and this drone theirs."""

    def __init__(self, own_id: int, table: PeerTable, dropped: Counter[str]) -> None:
        self._own_id, self._table, self._dropped = own_id, table, dropped
        self._wanted_until_s = -math.inf

    def translate_arrivals(
        self, time_s: float, records: dict[int, list[tuple[int, bytes]]]
    ) -> None:
        table = self._table
        for sender, _ in records.get(Kind.SIGNALS, ()):
            table.peers[sender].names_by_content = True
        for sender, body in records.pop(Kind.CLOCK_SIGNALS, [])[:_MOST_TRANSLATED]:
            if table.peers[sender].names_by_content:
                continue
            try:
                check_signals(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1
                continue
            for item in _renamed(sender, body, table.peers, _CLOCK, _NAME):
                records.setdefault(Kind.SIGNALS, []).append((sender, item[_HEAD_BYTES:]))
            if sender in table.early or sender in table.trusted:
                self._wanted_until_s = time_s + 4 * table.policy.silence_s

    def copies_of(self, time_s: float, records: Iterable[bytes]) -> list[bytes]:
        """A CLOCK_SIGNALS for each SIGNALS among `records`, while some neighbour needs it."""
        peers = self._table.peers
        return [
            bytes([Kind.CLOCK_SIGNALS]) + renamed[1:]
            for item in records
            if item[0] == Kind.SIGNALS and time_s < self._wanted_until_s
            for renamed in _renamed(self._own_id, item[_HEAD_BYTES:], peers, _NAME, _CLOCK)
        ]


def _renamed(
    reporter: int, body: bytes, peers: Mapping[int, Peer], old: int, new: int
) -> list[bytes]:
    """A tag that fits none of the recent packets, or several, is left out."""
    signals, modulus, rows = decode_signals([body])[0], tag_modulus(reporter), []
    for k, tag, dbm in zip(*(column.tolist() for column in signals), strict=True):
        packets = peers[k].packets if k in peers else ()
        fits = [packet[new] % modulus for packet in packets if packet[old] % modulus == tag]
        if len(fits) == 1:
            rows.append((k, fits[0], dbm))
    return encode_signals(Signals(*np.array(rows, np.int64).reshape(-1, 3).T))
