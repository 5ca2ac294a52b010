"""Limits on the votes of those that may be ghosts.

Some attacker will beat any scorer, if only with a radio for each ghost. So however many newcomers
there are, they have one vote between them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from onboard.trust.verdicts import Ballots

Ids = frozenset[int]


def with_one_vote_for(newcomers: Ids, founders: Ids, ballots: Ballots) -> Ballots:
    """The newcomers' vectors are replaced by their median, under the name of one of them.

    It counts against no founder. In a small fleet, that one vote would let the liars win.
    """
    if not newcomers:
        return ballots
    joined = np.array(list(newcomers))

    def bounded(wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        senders, vectors = ballots(wanted)
        is_new = np.isin(senders, joined)
        if not is_new.any():
            return senders, vectors
        median = np.sort(vectors[is_new], axis=0, kind="stable")[is_new.sum() // 2]
        median[list(founders)] = np.maximum(median[list(founders)], 0)
        speaker = senders[is_new][0]
        return np.append(senders[~is_new], speaker), np.vstack([vectors[~is_new], median])

    return bounded


def without_accusations_of(undoubted: Sequence[int], ballots: Ballots) -> Ballots:
    """For a drone that joined a flock in flight, and so cannot know who started together.

    Any crowd may be ghosts, so votes can cost an identity its trust only if this drone's own
    radio doubts it too.
    """

    def heeded(wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        senders, vectors = ballots(wanted)
        vectors = vectors.copy()
        vectors[:, undoubted] = np.maximum(vectors[:, undoubted], 0)
        return senders, vectors

    return heeded
