"""Tells the drones that took off together from those that joined in flight, and bounds the latter.

Some attacker will beat any scorer, if only with a radio for each ghost. So however many identities
join in flight, they have one vote between them.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.trust.vetting import Ballots, Verdicts

Ids = frozenset[int]

# A founder was on the air this long before the flight began, and is vetted this soon after.
_HEARD_BEFORE_S, _VETTED_WITHIN_S = 0.5, 20.0
# A drone that starts alone takes for founders those that it hears this soon after the first.
_FIRST_COMPANY_S = 1.5


class Founders:
    def __init__(self) -> None:
        self.ids: Ids = frozenset()
        self.early: Ids = frozenset()
        """Those that were on the air soon enough to be founders, whether vetted or not."""
        self.came_late = False
        """The flock was already flying when this drone first heard it."""
        self._first_heard_s: dict[int, float] = {}
        self._company_s: float | None = None
        self._under_way_s: float | None = None
        self._is_closed = False

    @property
    def in_flight(self) -> bool:
        return self._is_closed or self._under_way_s is not None

    def restore(self, ids: Ids) -> None:
        self.ids, self._is_closed = ids, bool(ids)

    def add(self, ids: Ids) -> None:
        self.ids |= ids

    def remove(self, identity: int) -> None:
        self.ids -= {identity}
        self.early -= {identity}
        self._first_heard_s.pop(identity, None)

    def update(
        self, time_s: float, heard: Ids, trusted: Ids, *, under_way: bool, others_flying: bool
    ) -> None:
        if self._under_way_s is not None and not under_way:
            # It has landed, and whoever takes off with it next is a founder of that flight.
            self._under_way_s, self._is_closed, self.came_late = None, False, False
        if under_way and self._under_way_s is None:
            self._under_way_s = time_s
        if self._is_closed:
            return
        for identity in heard.difference(self._first_heard_s):
            self._first_heard_s[identity] = time_s
        if heard and self._company_s is None:
            self._company_s = time_s
        if self._company_s is not None and time_s < self._company_s + _FIRST_COMPANY_S:
            self.came_late = others_flying
        if self._under_way_s is None:
            # On the ground the list follows the verdicts, so ids cannot be collected one by one.
            self.ids, self.early = trusted, heard
        elif self._company_s is not None:
            last_s = max(self._under_way_s - _HEARD_BEFORE_S, self._company_s + _FIRST_COMPANY_S)
            self.early = frozenset(k for k, at_s in self._first_heard_s.items() if at_s <= last_s)
            self.ids |= trusted & self.early
            self._is_closed = time_s > last_s + _VETTED_WITHIN_S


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


class LatecomersBallots:
    """The votes as counted by a drone that joined a flock which was already flying.

    It cannot know who took off together, so any crowd may be ghosts. It has only two certainties:
    its own radio, and that it is honest itself.
    """

    def __init__(self, own_id: int) -> None:
        self.accusers: Ids = frozenset()
        """They say that this drone is fake, while others vouch for it. They count as newcomers."""
        self._own_id = own_id
        self._is_clean = np.ones(SYSTEM_IDS, np.bool_)

    def note(self, ids: list[int], verdicts: Verdicts) -> None:
        self._is_clean[ids] = (verdicts.levels >= 0) | ~verdicts.trusted

    def heeding(self, ballots: Ballots) -> Ballots:
        """Votes can cost an identity its trust only if this drone's own radio has doubts too."""

        def heeded(wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
            senders, vectors = ballots(wanted)
            on_us = vectors[:, self._own_id]
            has_friends = np.count_nonzero(on_us > 0) >= 2
            self.accusers = frozenset(senders[(on_us < 0) & has_friends].tolist())
            return senders, vectors * ((vectors > 0) | ~self._is_clean)

        return heeded
