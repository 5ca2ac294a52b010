"""Who may become a founder, where enrolment does not settle it.

One radio can wear many names, and pass vetting under each of them in turn. What it cannot do is
pass under two at once. So a founder must have been told apart from every other founder, while
both were on the air.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS

Ids = NDArray[np.intp]
Mask = NDArray[np.bool_]
ToldApart = Callable[[Ids], Mask | None]
"""For each pair of these ids, whether a scorer has shown them to be two radios.

None if no scorer compares pairs, so that each identity's own scores must do.
"""


class Together:
    """Counts how often each candidate was scored well while another identity was scored too."""

    def __init__(self, enough: int, window_s: float) -> None:
        self._enough, self._window_s = enough, window_s
        self._scored_s = np.full(SYSTEM_IDS, -np.inf)
        self._counts = np.zeros((SYSTEM_IDS, SYSTEM_IDS), np.int32)
        self._counted_s = np.full((SYSTEM_IDS, SYSTEM_IDS), -np.inf)

    def forget(self, identity: int) -> None:
        self._counts[identity] = self._counts[:, identity] = 0

    def note(
        self, time_s: float, scored: Collection[int], good: Sequence[int], bad: Sequence[int]
    ) -> None:
        """`good` and `bad` are the candidates for which the evidence now points either way."""
        scored_s, rows = self._scored_s, np.array(good, np.intp)
        scored_s[list(scored)] = time_s
        # Each count needs a new score of both, so a name that is barely kept alive earns little.
        older_s = np.minimum(scored_s[rows, None], scored_s)
        are_new = older_s > np.maximum(self._counted_s[rows], time_s - self._window_s)
        # A short run does not add to the next, or names could earn it by taking turns.
        counts, oldest_s = self._counts[rows], time_s - self._window_s
        counts[(self._counted_s[rows] <= oldest_s) & (counts < self._enough)] = 0
        self._counts[rows] = counts + are_new
        self._counted_s[rows] = np.where(are_new, time_s, self._counted_s[rows])
        self._counts[list(bad)] = 0

    def select(
        self, candidates: Sequence[int], founders: Collection[int], told_apart: ToldApart
    ) -> tuple[list[int], list[int]]:
        """The candidates, in turn, that differ from all founders and all chosen before them.

        Also each founder that alone keeps out two others, which differ from each other. A name
        that avoids being measured could otherwise keep out all who come after it.
        """
        if not candidates:
            return [], []
        ids = np.array([*candidates, *founders], np.intp)
        count = len(candidates)
        differ = self._counts[ids[:count]][:, ids] >= self._enough
        if (by_scorer := told_apart(ids)) is not None:
            differ &= by_scorer[:count]
        is_alike = ~differ & (ids[:count, None] != ids)
        is_founder = np.arange(len(ids)) >= count
        for row in range(count):
            is_founder[row] = not (is_alike[row] & is_founder).any()
        blocks = is_alike & is_founder
        rows = np.flatnonzero(~is_founder[:count] & (blocks.sum(axis=1) == 1))
        blockers, among = blocks[rows].argmax(axis=1), ~is_alike[np.ix_(rows, rows)]
        pairs = among & among.T & (blockers[:, None] == blockers) & (rows[:, None] != rows)
        chosen = ids[:count][is_founder[:count]]
        return chosen.tolist(), sorted(set(ids[blockers[pairs.any(axis=1)]].tolist()))
