"""The recent packets that this drone measured, beside what other receivers measured of them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.link.records.signals import (
    FAINTEST_DBM,
    LOTS,
    LOUDEST_DBM,
    TAG_MODULI,
    WORD_BYTES,
    Integers,
    Signals,
    lot,
    tag_modulus,
)

OWN = 0
"""This drone's place among the receivers. No system has the id 0."""
BLOCK_S = 0.5
"""Measurements are shared and averaged in blocks this long, unless the link is slow."""
PACKETS_PER_BLOCK = 10
OPEN_BLOCKS = 3
"""The newest blocks, for which other receivers' measurements may still arrive."""

# A crowd of identities gets fewer packets each, so that an excerpt takes about this many bytes.
_EXCERPT_BYTES, _FEWEST_PACKETS = 960, 2
_NO_PACKET = -1
# Levels are stored in a byte, above this, so that 0 can stand for "not measured".
ZERO_DBM = FAINTEST_DBM - 1


Packet = tuple[int, int, float]
"""The identity, its number for the packet, which is the same at every receiver, and the dBm."""


def affordable_packets(identities: int, wanted: int) -> int:
    """How many packets of each identity an excerpt holds."""
    affordable = _EXCERPT_BYTES // WORD_BYTES // max(identities, 1) - 1
    return min(wanted, max(affordable, _FEWEST_PACKETS))


class Logbook:
    """Time is cut into blocks. The arrays are rings of the open ones."""

    def __init__(self) -> None:
        self.block = -(1 << 60)
        shape = (OPEN_BLOCKS, SYSTEM_IDS, PACKETS_PER_BLOCK)
        self._counts = np.zeros(shape[:2], np.intp)
        self._numbers = np.full(shape, _NO_PACKET, np.int64)
        self._levels = np.zeros((*shape, SYSTEM_IDS), np.uint8)

    def turn_to(self, block: int) -> None:
        for fresh in range(max(self.block + 1, block - OPEN_BLOCKS + 1), block + 1):
            self._erase(fresh % OPEN_BLOCKS, self._counts[fresh % OPEN_BLOCKS].nonzero()[0])
        self.block = block

    def forget(self, identity: int) -> None:
        self._erase(slice(None), identity)
        self._levels[..., identity] = 0

    def _erase(self, page: int | slice, ids: NDArray[np.intp] | int) -> None:
        self._counts[page, ids] = self._levels[page, ids] = 0
        self._numbers[page, ids] = _NO_PACKET

    def write(self, packets: Sequence[Packet]) -> None:
        """This drone's own measurements."""
        page = self.block % OPEN_BLOCKS
        counts, numbers, levels = self._counts[page], self._numbers[page], self._levels[page]
        for identity, number, rssi_dbm in packets:
            place = counts.item(identity)
            if place and numbers.item(identity, place - 1) == number:
                continue  # Unicast puts a copy on the air for each peer.
            if place < PACKETS_PER_BLOCK:
                counts[identity] = place + 1
            else:
                lots = [lot(identity, each) for each in numbers[identity].tolist()]
                place = lots.index(max(lots))
                if lot(identity, number) > lots[place]:
                    continue
                levels[identity, place] = 0
            numbers[identity, place] = number
            level_dbm = min(max(round(rssi_dbm), FAINTEST_DBM), LOUDEST_DBM)
            levels[identity, place, OWN] = level_dbm - ZERO_DBM

    def measured(self) -> NDArray[np.intp]:
        """The identities that have a packet in the current block."""
        return np.flatnonzero(self._counts[self.block % OPEN_BLOCKS])

    def excerpt(self, own_id: int, packets_each: int) -> Signals:
        """Up to `packets_each` of this drone's measurements of each identity in this block."""
        page, ids = self.block % OPEN_BLOCKS, self.measured()
        packets_each = affordable_packets(len(ids), packets_each)
        numbers = self._numbers[page, ids]
        lots = np.where(numbers == _NO_PACKET, LOTS, lot(ids[:, None], numbers))
        ranks = lots.argsort(axis=1).argsort(axis=1)
        rows, places = ((ranks < packets_each) & (numbers != _NO_PACKET)).nonzero()
        dbm = self._levels[page, ids[rows], places, OWN].astype(np.int64) + ZERO_DBM
        return Signals(ids[rows], numbers[rows, places] % tag_modulus(own_id), dbm)

    def copy_in(self, witnesses: Integers, signals: Signals) -> None:
        """Packet `k` of `signals` was measured by `witnesses[k]`.

        A tag that fits none of this drone's packets, or more than one, is passed over.
        """
        ids = np.flatnonzero(self._counts.any(axis=0))
        rows = np.full(SYSTEM_IDS, -1)
        rows[ids] = np.arange(len(ids))
        # The last row is for identities that this drone has not measured.
        numbers = np.full((len(ids) + 1, OPEN_BLOCKS * PACKETS_PER_BLOCK), _NO_PACKET)
        numbers[:-1] = self._numbers[:, ids].swapaxes(0, 1).reshape(numbers[:-1].shape)
        tags = (numbers.astype(np.uint32) % TAG_MODULI.astype(np.uint32)[:, None, None]).astype(
            np.int16
        )
        tags[:, numbers == _NO_PACKET] = _NO_PACKET
        candidates = tags[witnesses % len(TAG_MODULI), rows[signals.ids]]
        fits = np.flatnonzero(candidates == signals.tags.astype(np.int16)[:, None])
        entries, cells = np.divmod(fits, numbers.shape[1])
        is_sure = np.bincount(entries)[entries] == 1
        entries, (pages, places) = entries[is_sure], np.divmod(cells[is_sure], PACKETS_PER_BLOCK)
        levels = signals.dbm[entries] - ZERO_DBM
        self._levels[pages, signals.ids[entries], places, witnesses[entries]] = levels

    def read(self, ids: NDArray[np.intp], receivers: NDArray[np.intp]) -> Floats:
        """Levels in dB by open block (oldest first), identity, packet and receiver, or NaN."""
        pages = np.arange(self.block - OPEN_BLOCKS + 1, self.block + 1)[:, None] % OPEN_BLOCKS
        levels = self._levels[pages, ids].take(receivers, axis=3).astype(np.float32)
        levels[levels == 0] = np.nan
        return levels
