"""What the comparisons have shown about each two identities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.shared.patterns import WINDOW_BLOCKS

Ids = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A match that outlasts the window adds up, by what it has over this, so that it tells even with few
# witnesses. The sum is capped so that it can turn again within seconds.
_CHANCE_MATCH, _MOST_CARRIED = 2.0, 10.0
# Two identities are told apart once the witnesses' votes add up to less than this.
_PARTED = -1.0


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
        self.ever_parted = np.zeros(shape, np.bool_)
        self.witnesses = np.zeros(shape, np.uint8)
        self.dissenters = np.zeros(shape, np.uint8)
        self.compared_s = np.full(shape, -np.inf)
        self._carried = np.zeros(shape, np.float32)

    def forget(self, identity: int) -> None:
        verdicts = self.alike, self._carried, self.parted, self.ever_parted
        for matrix in *verdicts, self.witnesses, self.dissenters:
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
            self.ever_parted[cells] |= parted
