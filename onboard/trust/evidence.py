"""What one drone's own radio has told it about each identity."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.trust.votes import MAX_LEVEL

# A record is scaled down whenever it holds more than this many full scores.
_RECORD_OBSERVATIONS = 100
# On a noisy channel a ghost's level is sometimes high by chance. So a record is proven only when
# good − bad ≥ `_RECORD_LEAD` × √bad, where good and bad sum the positive and negative 2X − 1.
_RECORD_LEAD = 4.0
# Clarity is (good − bad) / (good + bad) over the trusted neighbours, which estimates 2ε. Below this
# clarity, full steps would often walk an honest drone to rejection, so they shrink in proportion.
_CLEAR_CHANNEL = 0.4
_LEAST_GAIN = 0.5
# Records change slowly, so they need not be reviewed every round.
_REVIEW_ROUNDS = 10


class Evidence:
    """A level that follows the last second or so, and a record of the last hundred scores.

    The arrays are indexed by system id. Only an observation moves them: silence is not evidence.
    """

    def __init__(self) -> None:
        self.level: Floats = np.zeros(SYSTEM_IDS, np.float32)
        """The sum of 2X − 1, held within ±`MAX_LEVEL`."""
        self.observations = np.zeros(SYSTEM_IDS, np.int64)
        self._lead: Floats = np.zeros(SYSTEM_IDS, np.float32)
        """Each record's good − bad."""
        self._volume: Floats = np.zeros(SYSTEM_IDS, np.float32)
        """Each record's good + bad."""
        self._gain = 1.0
        self._rounds = 0

    def add(self, scores: Mapping[int, float], trusted: NDArray[np.bool_]) -> Floats:
        """Take in one round's X. Returns 2X − 1 by system id, and 0 where there was no score."""
        seen = np.fromiter(scores, np.intp, len(scores))
        steps = np.zeros(SYSTEM_IDS, np.float32)
        values = np.fromiter(scores.values(), np.float32, len(scores))
        steps[seen] = 2 * values - 1
        self.observations[seen] += 1
        self._lead += steps
        self._volume += np.abs(steps)
        self.level = (self.level + steps * self._gain).clip(-MAX_LEVEL, MAX_LEVEL)
        self._rounds += 1
        if self._rounds % _REVIEW_ROUNDS == 0:
            self._review(trusted)
        return steps

    def is_proven(self, ids: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether each record's good scores lead its bad ones by more than chance allows."""
        lead = self._lead[ids]
        bad = np.maximum(self._volume[ids] - lead, 0) / 2
        proven: NDArray[np.bool_] = lead >= _RECORD_LEAD * np.sqrt(bad)
        return proven

    def forget(self, identity: int) -> None:
        """Silence wipes out a good record, but not a bad one."""
        self.level[identity] = min(self.level[identity], 0)
        self.observations[identity] = 0
        if self._lead[identity] > 0:
            self._lead[identity] = self._volume[identity] = 0

    def reset(self, identity: int) -> None:
        for values in self.level, self.observations, self._lead, self._volume:
            values[identity] = 0

    def _review(self, trusted: NDArray[np.bool_]) -> None:
        """Let old scores fade, and take smaller steps if even trusted neighbours score badly."""
        kept = _RECORD_OBSERVATIONS / np.maximum(self._volume, _RECORD_OBSERVATIONS)
        self._lead *= kept
        self._volume *= kept
        volume = float(self._volume @ trusted)
        clarity = float(self._lead @ trusted) / volume if volume else 1.0
        self._gain = min(max(clarity / _CLEAR_CHANNEL, _LEAST_GAIN), 1)
