"""The voting step of each defence, as seen by one robot.

In both functions `votes[k, j]` is what identity `voters[k]` reports about identity `j`: positive
for genuine, negative for fake, and 0 for no opinion.
"""

import numpy as np
from numpy.typing import NDArray

MAX_LEVEL = 7
"""Evidence saturates here, so a long clean record cannot slow detection. It fits four bits."""


def majority_vote(
    interim: NDArray[np.int8], voters: NDArray[np.intp], votes: NDArray[np.int8]
) -> NDArray[np.bool_]:
    """Line 5 of Algorithm 1: the majority of this robot and those it trusts. Ties mean trust."""
    counted = votes[interim[voters] > 0]
    tally: NDArray[np.int64] = np.sign(counted).sum(axis=0) + np.sign(interim)
    return tally >= 0


def crowd_vote(
    own: NDArray[np.float32], voters: NDArray[np.intp], votes: NDArray[np.int8]
) -> NDArray[np.float32]:
    """The pooled evidence on each identity, on the scale of `own`: ±`MAX_LEVEL`."""
    levels = votes.astype(np.float32)
    levels[np.arange(len(voters)), voters] = 0
    heard = (levels != 0).astype(np.float32)
    pooled = own
    for _ in range(2):
        agreement = (np.sign(levels) @ pooled) / (heard @ np.abs(pooled) + 1e-6)
        weights = np.maximum(pooled[voters], 0) / MAX_LEVEL * np.maximum(agreement, 0) ** 2
        pooled = (own + weights @ levels) / (1 + weights @ heard)
    return pooled
