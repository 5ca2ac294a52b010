"""Who is in a trial, and who hears whom."""

from dataclasses import dataclass

import numpy as np

from onboard.errors import InputError
from onboard.graph import tau
from onboard.graph.connectivity import Mask

# A trial holds several numbers for each pair of an observer and an identity.
_MOST_PAIRS = 40_000_000
_MOST_RING_ROBOTS = 1000


@dataclass(frozen=True)
class Network:
    """Robots are numbered legitimate first, then hidden, then spoofed (spawners included)."""

    legit: int
    hidden: int
    spoofed: int
    reach: int | None = None
    """None for the complete graph. Otherwise the legitimate robots stand in a ring, and each hears
    this many on either side. Adversaries are spread evenly round it, each beside one of them."""

    def __post_init__(self) -> None:
        if self.legit * self.robots > _MOST_PAIRS:
            raise InputError(
                f"{self.legit} legitimate robots observing {self.robots} identities would not fit "
                f"in memory: expected at most {_MOST_PAIRS:,} pairs"
            )
        if self.reach and self.robots > _MOST_RING_ROBOTS:
            raise InputError(f"expected at most {_MOST_RING_ROBOTS} identities in a ring")

    @property
    def robots(self) -> int:
        return self.legit + self.hidden + self.spoofed

    @property
    def honest(self) -> Mask:
        return np.arange(self.robots) < self.legit

    @property
    def detectable(self) -> Mask:
        return np.arange(self.robots) >= self.legit + self.hidden

    def adjacency(self) -> Mask:
        """Without self-loops."""
        others = ~np.eye(self.robots, dtype=np.bool_)
        if self.reach is None:
            return others
        counts = (self.legit, self.hidden, self.spoofed)
        places = np.concatenate([np.arange(n) * self.legit // max(n, 1) for n in counts])
        gaps = np.abs(places[:, None] - places)
        near: Mask = np.minimum(gaps, self.legit - gaps) <= self.reach
        return near & others

    def heard(self) -> Mask:
        """The legitimate robots' rows of the adjacency matrix."""
        if self.reach is None:
            return ~np.eye(self.legit, self.robots, dtype=np.bool_)
        return self.adjacency()[: self.legit]

    def tau(self) -> int:
        if self.reach is None:
            return self.legit - self.hidden
        return tau(self.adjacency(), self.honest, ~self.honest & ~self.detectable)
