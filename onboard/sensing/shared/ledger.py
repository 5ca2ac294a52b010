"""What the comparisons have shown about each two identities, and who is to blame for a match."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.shared.patterns import WINDOW_BLOCKS

Ids = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Prior log-odds that two identities are one radio: if one has just turned up, and if neither has.
_STRANGER_PRIOR, _KNOWN_PRIOR = -2.0, -9.0
# A match that outlasts the window adds up, by what it has over this, so that it tells even with few
# witnesses. The sum is capped so that it can turn again within seconds.
_CHANCE_MATCH, _MOST_CARRIED = 2.0, 10.0
# Two identities are told apart once the witnesses' votes add up to less than this.
_PARTED = -1.0
_POOLINGS = 4
# Liars can improve an honest drone's match, so a rival suspect counts this many times over. An
# echoed one may match only because the spawner is echoing it.
_RIVAL, _ECHOED_RIVAL = np.float32(6), np.float32(0.003)


class Comparison(NamedTuple):
    """An entry for each pair. The counts leave out this drone."""

    votes: Floats
    """The witnesses' log-likelihood ratio of one radio to two."""
    own_doubt: Floats
    witnesses: Ids
    dissenters: Ids


class Ledger:
    """Symmetric matrices, indexed by two system ids."""

    def __init__(self) -> None:
        shape = (SYSTEM_IDS, SYSTEM_IDS)
        self.alike = np.zeros(shape, np.float32)
        self.parted = np.zeros(shape, np.bool_)
        """The two have been shown to be two radios, and have not matched since."""
        self.witnesses = np.zeros(shape, np.uint8)
        self.dissenters = np.zeros(shape, np.uint8)
        self.compared_s = np.full(shape, -np.inf)
        self._carried = np.zeros(shape, np.float32)

    def forget(self, identity: int) -> None:
        for matrix in self.alike, self.parted, self.witnesses, self.dissenters, self._carried:
            matrix[identity] = matrix[:, identity] = 0
        self.compared_s[identity] = self.compared_s[:, identity] = -np.inf

    def enter(
        self,
        time_s: float,
        block_s: float,
        pairs: tuple[Ids, Ids],
        found: Comparison,
        may_part: Mask,
    ) -> None:
        windows = np.minimum((time_s - self.compared_s[pairs]) / block_s, 1) / WINDOW_BLOCKS
        alike = found.votes - found.own_doubt
        carried = (self._carried[pairs] + windows * (alike - _CHANCE_MATCH)).clip(0, _MOST_CARRIED)
        parted = may_part & (found.votes < _PARTED) | self.parted[pairs] & (alike < _CHANCE_MATCH)
        for cells in pairs, pairs[::-1]:
            self.alike[cells], self._carried[cells] = alike + carried, carried
            self.witnesses[cells], self.dissenters[cells] = found.witnesses, found.dissenters
            self.parted[cells], self.compared_s[cells] = parted, time_s

    def blame(self, ids: Ids, is_vetted: Mask, is_early: Mask, is_disputed: Mask) -> Floats:
        """`[i, j]` is the probability that `ids[j]` is sent from the radio of `ids[i]`."""
        cells, is_known = np.ix_(ids, ids), is_vetted | is_early
        prior = np.where(is_known & is_known[:, None], _KNOWN_PRIOR, _STRANGER_PRIOR)
        odds = np.exp(np.minimum(self.alike[cells] + prior, 30), dtype=np.float32)
        np.fill_diagonal(odds, 0)
        # A ghost has one radio. Where it resembles two that differ, the better match takes the
        # blame, so liars cannot frame a drone while the true source is on the air.
        rivals = self.parted[cells] * np.where(is_disputed, _ECHOED_RIVAL, _RIVAL)
        blame: Floats = odds / (1 + odds + rivals @ odds)
        # One short-lived ghost may leave that in doubt. Then the source of the others is likelier.
        for _ in range(_POOLINGS):
            brood = 1 + (blame @ ~is_known * is_known)[:, None]
            blame = odds / (1 + odds + rivals @ (odds * brood) / brood)
        return blame
