"""Finds an identity whose packets come from more than one radio.

A ghost that hops between hacked radios has a mean pattern that is none of theirs, so it matches
nobody. But its pattern jumps about, where one radio's only fades and drifts. Liars cannot hide
that: every pattern is relative to this drone's own measurement, which jumps too.
"""

import numpy as np

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.shared.ledger import Ids, Mask
from onboard.sensing.shared.patterns import WINDOW_BLOCKS, Window, median

# An identity is erratic beyond this many times the usual scatter, plus the second number divided by
# its witnesses, since the median of a few is noisy. A real drone passes that now and then.
_ERRATIC, _NOISE_OF_ONE_WITNESS = 1.35, 2.0
_WILD = 1.4
"""Times the limit of the erratic. A real drone very seldom passes it."""
# A doubt lasts until the scatter has been under this share of the limit for this many blocks.
# Otherwise a ghost would be cleared in its first quiet moment.
_STEADY, _HELD_BLOCKS = 0.85, 3
# Among strangers, ghosts may be nearly all, so at most this many are steadier than the standard.
_STEADIEST = 3
# Levels come in whole dB, so less scatter than this means nothing.
_LEAST_USUAL_DB2 = 1.0


class Steadiness:
    def __init__(self, block_s: float) -> None:
        self._held_s = _HELD_BLOCKS * block_s
        self._window_s = WINDOW_BLOCKS * block_s
        self._erratic_s = np.full(SYSTEM_IDS, -np.inf)
        self._doubted_since_s = np.zeros(SYSTEM_IDS)

    def forget(self, identity: int) -> None:
        self._erratic_s[identity] = -np.inf

    def assess(
        self, time_s: float, ids: Ids, window: Window, has_history: Mask, is_vetted: Mask
    ) -> tuple[Mask, Mask]:
        """Which of `ids` have lately been erratic, and which are *wild*: very, or for long."""
        by_witness_db2 = _scatter_db2(window)
        witnesses = np.isfinite(by_witness_db2).sum(axis=1)
        scatter_db2 = median(by_witness_db2, axis=1)[:, 0]
        is_known = has_history & (witnesses > 0)
        usual_db2 = _usual_db2(scatter_db2[is_known], is_vetted[is_known])
        limit_db2 = usual_db2 * (_ERRATIC + _NOISE_OF_ONE_WITNESS / np.maximum(witnesses, 1))
        excess = np.where(is_known, scatter_db2 / limit_db2, 0)

        was_doubted = self._is_doubted(time_s, ids)
        self._doubted_since_s[ids[~was_doubted]] = time_s
        self._erratic_s[ids[excess > np.where(was_doubted, _STEADY, 1)]] = time_s
        has_lasted = self._doubted_since_s[ids] < time_s - self._window_s
        return self._is_doubted(time_s, ids), excess > np.where(has_lasted, 1, _WILD)

    def _is_doubted(self, time_s: float, ids: Ids) -> Mask:
        return self._erratic_s[ids] >= time_s - self._held_s


def _scatter_db2(window: Window) -> Floats:
    """By identity and witness: the pattern's variance within a block, plus that between blocks."""
    patterns_db = np.where(np.isfinite(window.variance_db2), window.pattern_db, np.nan)
    steps_db = np.diff(patterns_db, axis=1)
    steps = np.isfinite(steps_db).sum(axis=1, dtype=np.float32)
    between_db2 = np.nansum(np.square(steps_db), axis=1) / np.maximum(2 * steps, 1)
    scatter_db2: Floats = (window.within_db2 + between_db2)[:, 1:]
    return scatter_db2


def _usual_db2(scatter_db2: Floats, is_vetted: Mask) -> float:
    """The lower quartile, of the vetted identities if there are any."""
    if not len(scatter_db2):
        return _LEAST_USUAL_DB2
    if is_vetted.any():
        usual_db2 = np.quantile(scatter_db2[is_vetted], 0.25)
    else:
        usual_db2 = np.sort(scatter_db2)[min(len(scatter_db2) // 4, _STEADIEST)]
    return max(float(usual_db2), _LEAST_USUAL_DB2)
