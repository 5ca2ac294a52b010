"""Each identity's pattern: its level at each receiver less its level here, block by block."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.shared.logbook import OPEN_BLOCKS, OWN, Logbook

WINDOW_BLOCKS = 8
"""Patterns are compared over this many blocks."""

# Until it has been measured, and at the least. Levels come in whole dB.
_USUAL_FADING_DB, _LEAST_FADING_DB = 2.5, 0.7
# A level this many deviations from its block's median has no weight. It is a deep fade, or the
# packet came from another radio.
_OUTLIER = 4.5
_MEDIAN_PER_DEVIATION = 0.6745
# How far each new measurement of the fading and the drift moves its estimate.
_LEARNING_RATE = 0.3


class Window(NamedTuple):
    """By identity, block and receiver, with this drone as the first receiver."""

    pattern_db: Floats
    variance_db2: Floats
    """Infinite where there is no pattern."""
    times_s: Floats
    """By identity and block, counted from the newest."""
    within_db2: Floats
    """By identity and receiver: the variance of single packets' patterns in a block, or NaN."""
    drift_db2_per_s: float


class Patterns:
    def __init__(self) -> None:
        shape = (SYSTEM_IDS, WINDOW_BLOCKS, SYSTEM_IDS)
        self._pattern_db = np.zeros(shape, np.float32)
        self._packets = np.zeros(shape, np.float32)
        self._squares_db2 = np.zeros(shape, np.float32)
        self._freedom = np.zeros(shape, np.uint8)
        self._times_s = np.zeros(shape[:2])
        self._block = np.full(shape[:2], -(1 << 61))
        self._fading_db = self._stray_db = _USUAL_FADING_DB
        self._drift_db2_per_s = 0.0

    def forget(self, identity: int) -> None:
        self._packets[identity] = self._packets[..., identity] = 0

    def update(
        self,
        logbook: Logbook,
        ids: NDArray[np.intp],
        receivers: NDArray[np.intp],
        is_reference: NDArray[np.bool_],
    ) -> Window:
        """Work out the open blocks again. The channel is learned from the reference identities."""
        levels_db, times_s = logbook.read(ids, receivers)
        gains_db = levels_db - _powers_db(levels_db)
        centres_db = median(gains_db, axis=2)
        strays_db = gains_db - centres_db
        self._learn_fading(levels_db[:, is_reference])
        pattern_db, packets = self._summarise(centres_db[:, :, 0], strays_db)

        blocks = np.arange(logbook.block - WINDOW_BLOCKS + 1, logbook.block + 1)
        rows, pages = ids[None, :], blocks[-OPEN_BLOCKS:, None] % WINDOW_BLOCKS
        self._packets[rows, pages] = 0
        cells = rows[..., None], pages[..., None], receivers
        self._pattern_db[cells], self._packets[cells] = pattern_db, packets
        self._squares_db2[cells], self._freedom[cells] = _spread(levels_db)
        self._times_s[rows, pages], self._block[rows, pages] = times_s, blocks[-OPEN_BLOCKS:, None]
        return self._window(ids, blocks, receivers, is_reference)

    def _learn_fading(self, levels_db: Floats) -> None:
        """Between two receivers the power cancels, and between two packets the path nearly does."""
        unpowered_db = np.diff(levels_db, axis=3)
        next_db, later_db = (
            _deviation((unpowered_db[:, :, lag:] - unpowered_db[:, :, :-lag]) / 2) for lag in (1, 3)
        )
        if next_db is None:
            return
        # What grows with the time between packets is the path's drift, and not fading.
        drift_db2 = max((later_db or 0) ** 2 - next_db**2, 0) / 2
        fading_db = math.sqrt(max(next_db**2 - drift_db2, next_db**2 / 2, _LEAST_FADING_DB**2))
        self._fading_db += _LEARNING_RATE * (fading_db - self._fading_db)
        self._stray_db += _LEARNING_RATE * (max(next_db, fading_db) - self._stray_db)

    def _summarise(self, centres_db: Floats, strays_db: Floats) -> tuple[Floats, Floats]:
        """Tukey's biweight mean of each block, and how many packets it rests on."""
        is_measured = strays_db == strays_db
        deviations = np.where(is_measured, strays_db / self._stray_db, np.float32(_OUTLIER))
        squares = np.minimum(deviations * deviations, _OUTLIER**2)
        weights = np.square(1 - squares / _OUTLIER**2)
        packets = weights.sum(axis=2)
        shift_db = self._stray_db * (weights * deviations).sum(axis=2) / np.maximum(packets, 1e-3)
        gains_db = np.nan_to_num(centres_db) + shift_db
        return gains_db - gains_db[..., OWN, None], packets

    def _window(
        self,
        ids: NDArray[np.intp],
        blocks: NDArray[np.int64],
        receivers: NDArray[np.intp],
        is_reference: NDArray[np.bool_],
    ) -> Window:
        rows, pages = ids[:, None], blocks % WINDOW_BLOCKS
        cells = rows[..., None], pages[:, None], receivers
        packets = self._packets[cells] * (self._block[rows, pages] == blocks)[..., None]
        packets *= packets[..., OWN, None] > 0
        with np.errstate(divide="ignore"):
            variance_db2 = self._fading_db**2 / packets
        pattern_db = self._pattern_db[cells]
        times_s = self._times_s[rows, pages]
        times_s = (times_s - times_s.max()).astype(np.float32)
        freedom = (self._freedom[cells] * (packets > 0)).sum(axis=1, dtype=np.float32)
        squares_db2 = (self._squares_db2[cells] * (packets > 0)).sum(axis=1)
        within_db2 = squares_db2 / np.where(freedom > 0, freedom, np.float32(np.nan))
        self._learn_drift(
            pattern_db[is_reference], variance_db2[is_reference], times_s[is_reference]
        )
        return Window(pattern_db, variance_db2, times_s, within_db2, self._drift_db2_per_s)

    def _learn_drift(self, pattern_db: Floats, variance_db2: Floats, times_s: Floats) -> None:
        """From how much more patterns change over two blocks than fading explains."""
        noise_db2 = (variance_db2[:, 2:] + variance_db2[:, :-2])[..., 1:]
        is_known = np.isfinite(noise_db2)
        if is_known.sum() >= 20:
            change_db = (pattern_db[:, 2:] - pattern_db[:, :-2])[..., 1:][is_known]
            change_db2 = (np.median(np.abs(change_db)) / _MEDIAN_PER_DEVIATION) ** 2
            elapsed_s = np.median((times_s[:, 2:] - times_s[:, :-2])[is_known.any(axis=2)])
            # A pattern is the difference of two paths, and each of them fades and drifts.
            measured = max(change_db2 / 2 - np.median(noise_db2[is_known]), 0) / max(elapsed_s, 0.1)
            self._drift_db2_per_s += _LEARNING_RATE * float(measured - self._drift_db2_per_s)


def _spread(levels_db: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Of each block's levels less this drone's: the squares about their mean, and their freedom."""
    relative_db = levels_db - levels_db[..., OWN, None]
    packets = np.isfinite(relative_db).sum(axis=2)
    total_db = np.nansum(relative_db, axis=2)
    squares_db2 = np.nansum(np.square(relative_db), axis=2) - total_db**2 / np.maximum(packets, 1)
    return squares_db2, np.maximum(packets - 1, 0)


def _powers_db(levels_db: Floats) -> Floats:
    """Each packet's power, up to a constant for each block: one sweep of Tukey's median polish."""
    own_db = levels_db[..., OWN, None]
    relative_db = levels_db - own_db
    fades_db = relative_db - median(relative_db, axis=2)
    powers_db: Floats = own_db + median(fades_db, axis=3)
    return powers_db


def median(values: Floats, axis: int) -> Floats:
    """Of the values that are not NaN, keeping the axis. `np.nanmedian` is ten times as slow."""
    ordered = np.sort(values, axis)
    count = (values == values).sum(axis, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    middle: Floats = (lower + np.take_along_axis(ordered, count // 2 * (count > 1), axis)) / 2
    return middle


def _deviation(errors_db: Floats) -> float | None:
    """A robust standard deviation. None if there are too few errors that are not NaN."""
    sizes_db = np.sort(np.abs(errors_db[errors_db == errors_db]))
    if len(sizes_db) < 50:
        return None
    # The mean of the middle half, since the median of whole dB moves in coarse steps.
    return float(sizes_db[len(sizes_db) // 4 : -len(sizes_db) // 4].mean()) / _MEDIAN_PER_DEVIATION
