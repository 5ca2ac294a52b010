"""Notices when most of the crowd sees a trusted identity fall well below its usual level.

That shows a hacked drone before a majority's levels turn negative, which takes over a second
under heavy loss. A voter's fall is `MAX_LEVEL` less the level that it reports. With `crowd` the
total weight of this drone and the voters that have an opinion, an identity has fallen when

    (mean fall − usual mean fall − `_HALF_WAY`) × crowd > `_MARGIN`

On a noisy channel the usual fall is large, so the test does not fire there.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.trust.votes import MAX_LEVEL

# Each voter's fall is capped at this. The mean must rise by over half of the cap, so false accusers
# would have to be a majority.
_DEEPEST_FALL = 6
_HALF_WAY = _DEEPEST_FALL / 2
# One drone adds at most 3 to the left side, so it cannot reach this margin alone.
_MARGIN = 4
# Long enough that the second in which an attack starts barely moves the usual fall.
_USUAL_ROUNDS = 400

# Both tables are indexed by a vote, where 0 means no opinion. For a fleet of ordinary size, that is
# faster than the arithmetic.
_VOTES = np.arange(256, dtype=np.uint8).view(np.int8).astype(np.float32)
_IS_OPINION = (_VOTES != 0).astype(np.float32)
_FALL = np.clip(MAX_LEVEL - _VOTES, 0, _DEEPEST_FALL) * _IS_OPINION


class FallDetector:
    def __init__(self) -> None:
        self._usual = np.zeros(SYSTEM_IDS, np.float32)
        self._rounds = np.zeros(SYSTEM_IDS, np.float32)

    def update(
        self,
        ids: NDArray[np.intp],
        trusted: NDArray[np.bool_],
        own: Floats,
        voter_levels: Floats,
        votes: NDArray[np.int8],
    ) -> NDArray[np.bool_]:
        """Which of the `trusted` among `ids` have fallen.

        A voter counts by its entry in `voter_levels`, so a hacked drone's word on its accomplices
        fades with its own signal.
        """
        weights = np.maximum(voter_levels, 0) / MAX_LEVEL
        crowd = weights.dot(_IS_OPINION.take(votes)) + 1
        fall = (weights.dot(_FALL.take(votes)) + np.minimum(MAX_LEVEL - own, _DEEPEST_FALL)) / crowd
        usual = self._usual[ids]
        rounds = np.minimum(self._rounds[ids] * trusted + 1, _USUAL_ROUNDS)
        excess = fall - usual
        self._usual[ids] = usual + excess / rounds
        self._rounds[ids] = rounds
        fallen: NDArray[np.bool_] = (excess - _HALF_WAY) * crowd > _MARGIN
        return fallen & trusted
