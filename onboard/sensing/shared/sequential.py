"""The sequential test of one radio against two, and whom it accuses.

Evidence is in log-likelihood ratios. Each window of packets adds its own to what the earlier
windows left, until the total passes a threshold of Wald's, which is the log of an error rate. That
takes windows to be independent and noise to be Gaussian, so the rates are nominal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.shared.comparison import Testimony
from onboard.sensing.shared.credit import DISSENT
from onboard.sensing.shared.patterns import WINDOW_BLOCKS

Ids = NDArray[np.intp]
Mask = NDArray[np.bool_]

FALSE_CLEARANCE = 0.05
"""The chance that a ghost is told apart from its source while the liars do their worst."""
FALSE_ACCUSATION = 0.01
"""The chance that a stranger with a radio of its own gets a given drone accused."""

_APART, _ACCUSED = math.log(FALSE_CLEARANCE), -math.log(FALSE_ACCUSATION)
# No more than this is carried over from earlier windows, so that a verdict can turn.
_MOST_APART, _MOST_GUILT = 30.0, 2 * _ACCUSED
# The chance that a witness lies: up to a third in a large fleet, and less in a small one, where a
# spawner and one more liar would be too many anyway. It is this share of that for two identities
# that were there from the start. And real noise has long tails, so it is never below the last.
_LIARS, _FROM_THE_START, _OUTLIERS = 1 / 3, 0.02, 1e-3
# From this much evidence, a newcomer may be hopping. From the second, anybody is.
_MAY_HOP, _HOPS = 2.5, 4.5


class Finding(NamedTuple):
    """One window's evidence on each pair."""

    alike: Floats
    """For one radio."""
    uses: Floats
    """That the first uses the second's radio at least sometimes, and then the reverse."""
    hops: Mask
    """In the same order: it is shown to use that radio only sometimes."""
    witnesses: Ids
    agreeing: Ids


def weigh(testimony: Testimony, credit: Floats, from_the_start: Mask) -> Finding:
    """Add up the witnesses. The chance that one lies limits what its dissent can weigh."""
    ratios, blends, _, has_opinion = testimony
    witnesses = np.maximum(has_opinion @ credit, 1)
    liars = _LIARS * (witnesses - 2) * np.where(from_the_start, _FROM_THE_START, 1)
    lies = np.maximum(np.maximum(liars / witnesses, _OUTLIERS)[:, None], 1 - credit)
    alike = np.log(lies + (1 - lies) * np.exp(ratios)).sum(axis=1)
    # The witnesses that speak most against a blend may be the liars, and are left out.
    is_kept = np.arange(len(credit)) >= np.rint(liars)[:, None]
    blend = (np.sort(blends * credit, axis=2) * is_kept).sum(axis=2)
    may_hop = blend > np.where(from_the_start, _HOPS, _MAY_HOP)
    return Finding(
        # A blend of two hacked radios can be made to look like an honest one, so it accuses nobody.
        np.where(blend.max(axis=0) > _HOPS, np.minimum(alike, 0), alike),
        np.where(may_hop, np.maximum(alike, 0), alike),
        blend > _HOPS,
        has_opinion.sum(axis=1),
        (has_opinion & (ratios >= DISSENT)).sum(axis=1),
    )


class SequentialTest:
    """The matrices are indexed by two system ids."""

    def __init__(self, window_s: float) -> None:
        shape = (SYSTEM_IDS, SYSTEM_IDS)
        self.alike = np.zeros(shape, np.float32)
        """The newest window's evidence."""
        self.is_apart = np.zeros(shape, np.bool_)
        """`[i, j]`: identity `i` is shown not to use the radio of `j`."""
        self.was_apart = np.zeros(shape, np.bool_)
        """At some time."""
        self.hops = np.zeros(shape, np.bool_)
        self.witnesses, self.agreeing = np.zeros((2, *shape), np.uint8)
        self.compared_s = np.full(shape, -np.inf)
        self._earlier = np.zeros(shape, np.float32)
        """What earlier windows showed against one radio. What they showed for it is in `_guilt`."""
        self._guilt = np.zeros(SYSTEM_IDS, np.float32)
        self._is_accused = np.zeros(SYSTEM_IDS, np.bool_)
        self._window_s, self._judged_s = window_s, -math.inf

    def forget(self, identity: int) -> None:
        verdicts = self.alike, self._earlier, self.is_apart, self.was_apart, self.hops
        for matrix in *verdicts, self.witnesses, self.agreeing:
            matrix[identity] = matrix[:, identity] = 0
        self.compared_s[identity] = self.compared_s[:, identity] = -np.inf
        self._guilt[identity] = self._is_accused[identity] = 0

    def enter(self, time_s: float, pairs: tuple[Ids, Ids], found: Finding, may_part: Mask) -> None:
        windows = self._windows(time_s - self.compared_s[pairs])
        ways = zip((pairs, pairs[::-1]), found.uses * may_part, found.hops & may_part, strict=True)
        for cells, uses, hops in ways:
            earlier = (self._earlier[cells] + windows * uses).clip(-_MOST_APART, 0)
            is_apart = earlier + uses < _APART
            self.alike[cells], self._earlier[cells] = found.alike, earlier
            self.witnesses[cells], self.agreeing[cells] = found.witnesses, found.agreeing
            self.is_apart[cells], self.compared_s[cells] = is_apart, time_s
            self.was_apart[cells] |= is_apart
            self.hops[cells] = hops

    def accuse(self, time_s: float, ids: Ids, prior: Floats, is_echoed: Mask) -> tuple[Mask, Ids]:
        """Which of `ids` share their radio, and with which row.

        `prior[i, j]`, up to 1, is how far a match with `j` counts against `i`. The evidence is kept
        for each source, so ghosts that come and go add up against it. An echoed identity is
        no rival, since it may match only because the source is echoing it.
        """
        cells = np.ix_(ids, ids)
        # A pair that has long been told apart is seldom one radio, however alike it looks now.
        prior = prior * np.exp(self._earlier[cells].T)
        odds = prior * np.exp(np.minimum(self.alike[cells], 60))
        # A ghost has one radio. Where it resembles two that differ, only the better match's lead
        # counts, so that liars cannot frame a drone while the true source is on the air.
        are_rivals = self.is_apart[cells] & (self._earlier[cells] < _APART)
        odds /= 1 + (are_rivals & ~is_echoed).astype(np.float32) @ odds
        now = np.log(odds.sum(axis=1) / np.maximum(prior.sum(axis=1), 1) + 1e-9)
        windows, self._judged_s = self._windows(time_s - self._judged_s), time_s
        guilt = self._guilt[ids] = (self._guilt[ids] + windows * now).clip(0, _MOST_GUILT)
        is_accused = guilt + now > np.where(self._is_accused[ids], 0, _ACCUSED)
        self._is_accused[ids] = is_accused
        return is_accused, odds.argmax(axis=1)

    def _windows(self, elapsed_s: Floats | float) -> Floats:
        """Successive windows overlap, so each look adds only the share of its own that is new."""
        windows: Floats = np.minimum(np.divide(elapsed_s, self._window_s), 1 / WINDOW_BLOCKS)
        return windows
