"""Each identity's pattern: its level at each witness less its level here, block by block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.shared.logbook import OPEN_BLOCKS, OWN, Logbook

WINDOW_BLOCKS = 8
"""Patterns are compared over this many blocks."""

# Until a link's noise has been measured, it is taken to be the usual: 2 dB at each of two
# receivers. That guess weighs as much as this many packets.
_USUAL_NOISE_DB2, _GUESS_PACKETS = 8.0, 3.0


class Window(NamedTuple):
    pattern_db: Floats
    """By identity, block and witness: the mean over the block's packets."""
    packets: Floats
    """How many each of those rests on."""
    level_db: Floats
    """By identity and block: the mean level here, above `ZERO_DBM`, or 0."""
    noise_db2: Floats
    """By identity and witness: the variance of one packet's pattern about its block's."""
    scatter_db2: Floats
    """The same about the whole window's pattern."""


class Patterns:
    def __init__(self) -> None:
        # Each block's count, sum and sum of squares, by identity, block and receiver.
        self._moments = np.zeros((3, SYSTEM_IDS, WINDOW_BLOCKS, SYSTEM_IDS), np.float32)
        self._block = np.full((SYSTEM_IDS, WINDOW_BLOCKS), -(1 << 61))

    def forget(self, identity: int) -> None:
        self._moments[:, identity] = self._moments[..., identity] = 0

    def update(
        self, logbook: Logbook, ids: NDArray[np.intp], witnesses: NDArray[np.intp]
    ) -> Window:
        """Work out the open blocks again. Under `OWN` is kept the level here."""
        receivers = np.append(OWN, witnesses)
        values_db = logbook.read(ids, receivers)
        values_db[..., 1:] -= values_db[..., :1]
        is_measured = values_db == values_db
        values_db[~is_measured] = 0

        blocks = np.arange(logbook.block - WINDOW_BLOCKS + 1, logbook.block + 1)
        open_blocks = blocks[-OPEN_BLOCKS:, None]
        rows, pages = ids[None, :], open_blocks % WINDOW_BLOCKS
        self._moments[:, rows, pages] = 0
        self._moments[:, rows[..., None], pages[..., None], receivers] = [
            each.sum(axis=2) for each in (is_measured, values_db, np.square(values_db))
        ]
        self._block[rows, pages] = open_blocks

        rows, pages = ids[:, None], blocks % WINDOW_BLOCKS
        moments = self._moments[:, rows[..., None], pages[:, None], receivers]
        counts, sums_db, squares_db2 = moments * (self._block[rows, pages] == blocks)[..., None]
        means_db = sums_db / np.maximum(counts, 1)
        count, squares_db2 = counts.sum(axis=1), squares_db2.sum(axis=1)
        noise_db2 = _variance_db2(
            squares_db2 - (sums_db * means_db).sum(axis=1), count - (counts > 0).sum(axis=1)
        )
        scatter_db2 = _variance_db2(
            squares_db2 - np.square(sums_db.sum(axis=1)) / np.maximum(count, 1), count - (count > 0)
        )
        return Window(
            means_db[..., 1:],
            counts[..., 1:],
            means_db[..., 0],
            noise_db2[:, 1:],
            scatter_db2[:, 1:],
        )


def _variance_db2(squares_db2: Floats, freedom: Floats) -> Floats:
    guess_db2 = _GUESS_PACKETS * _USUAL_NOISE_DB2
    variance_db2: Floats = (np.maximum(squares_db2, 0) + guess_db2) / (freedom + _GUESS_PACKETS)
    return variance_db2.astype(np.float32)
