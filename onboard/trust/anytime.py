"""Algorithm 3: vetting when the number of rounds needed is unknown."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from onboard.graph.connectivity import Mask
from onboard.graph.matrix import ResilientGraph, find_resilient_adjacency_matrix
from onboard.trust.algorithms import Lies, Observations, find_spoofed_robots
from onboard.trust.bounds import worst_case_rounds


class Estimate(NamedTuple):
    rounds: int
    trusted: Mask
    """Row `i` is robot `i`'s final trust vector."""
    graphs: tuple[ResilientGraph, ...]
    """What FRAM gives each robot."""


def find_spoofed_robots_anytime(
    observe: Callable[[int], Observations],
    adjacency: Mask,
    epsilon: float,
    lies: Lies | None = None,
) -> Iterator[Estimate]:
    """Run Algorithm 1 for 2, 4, 8… rounds, and FRAM again whenever a trust vector changes.

    `observe(r)` supplies r fresh rounds. Stop at any time: the newest estimate is the best.
    `epsilon` only sets the worst-case bound at which the doubling ends, so a low guess is safe.
    """
    robots, rounds = len(adjacency), 1
    estimate = None
    while rounds <= worst_case_rounds(robots, epsilon):
        rounds *= 2
        trusted = find_spoofed_robots(observe(rounds), adjacency, lies)
        if estimate is None or not np.array_equal(trusted, estimate.trusted):
            graphs = tuple(find_resilient_adjacency_matrix(trusted, i) for i in range(robots))
        estimate = Estimate(rounds, trusted, graphs)
        yield estimate
