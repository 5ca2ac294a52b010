"""How many adversaries a graph can stand."""

import math
from typing import NamedTuple

import numpy as np

from onboard.errors import InputError
from onboard.graph.connectivity import (
    Mask,
    algebraic_connectivity,
    check_robot,
    edges_of,
    vertex_connectivity,
)

# Robustness is coNP-complete. The exact method visits every subset of the robots.
_EXACT_ROBOTS = 20


class Robustness(NamedTuple):
    r: int
    exact: bool
    """If not, `r` is a lower bound."""


class Tolerance(NamedTuple):
    """The adversaries that each method is proven to survive."""

    wmsr: int
    """The largest m for which the graph is (m + 1, m + 1)-robust. A lower bound above 20 robots."""
    identification: int
    """The largest m for which the graph is (2m + 1)-connected."""
    function_calculation: int
    """The largest m with 2m + 1 disjoint paths from every robot that is not a neighbour."""


def robustness(adjacency: Mask, s: int = 1) -> Robustness:
    """The largest r for which the graph is (r, s)-robust: exact up to 20 robots.

    Above that it is the better of two lower bounds: ⌈λ₂ / 2⌉ − (s − 1), from the algebraic
    connectivity, and d − ⌊n / 2⌋ + 1, from the least degree d.
    """
    if s < 1:
        raise InputError(f"s must be 1 or more, got {s}")
    edges = edges_of(adjacency)
    if len(edges) < 2:
        return Robustness(0, exact=True)
    if len(edges) > _EXACT_ROBOTS:
        return Robustness(robustness_bound(edges, s), exact=False)
    r = 0
    while _is_robust(edges, r + 1, s):
        r += 1
    return Robustness(r, exact=True)


def tolerated_adversaries(adjacency: Mask, robot: int | None = None) -> Tolerance:
    """What each method tolerates. Function calculation is for `robot`, or for all. Needs networkx.

    Pass the graph that the robots perceive for the perceived figures, and FRAM's for the actual.
    """
    edges = edges_of(adjacency)
    wmsr = 0
    while robustness(edges, wmsr + 2).r >= wmsr + 2:
        wmsr += 1
    connectivity = vertex_connectivity(edges)
    paths = connectivity if robot is None else _fewest_paths(edges, robot)
    return Tolerance(wmsr, max(connectivity - 1, 0) // 2, max(paths - 1, 0) // 2)


def robustness_bound(edges: Mask, s: int) -> int:
    """A lower bound on r, for a graph as `edges_of` gives it."""
    # Rounding must not lift an even λ₂ to the next integer.
    spectral = math.ceil(algebraic_connectivity(edges) / 2 - 1e-9) - (s - 1)
    dense = int(edges.sum(axis=1).min()) - len(edges) // 2 + 1
    return max(spectral, dense, 0)


def _is_robust(edges: Mask, r: int, s: int) -> bool:
    """Whether the graph is (r, s)-robust.

    A robot "reaches out" of a set if it has r neighbours outside it. For any two disjoint sets,
    either every robot of one of them must reach out, or s robots of the two together. Each set is
    a bit mask, and indexes the arrays.
    """
    robots = len(edges)
    sets = np.arange(1 << robots, dtype=np.uint32)
    reaching = np.zeros(len(sets), np.uint8)
    for robot, neighbours in enumerate(edges @ (1 << np.arange(robots))):
        outside = np.bitwise_count(~sets & np.uint32(neighbours))
        reaching += (sets >> robot & 1).astype(np.bool_) & (outside >= r)
    # A set whose robots all reach out satisfies any pair by itself, so it counts as s. So does the
    # empty set.
    count = np.where(reaching == np.bitwise_count(sets), s, reaching.astype(np.int64))
    # The least count among each set's subsets, found by leaving out one robot at a time.
    least_within = count.copy()
    for robot in range(robots):
        halves = least_within.reshape(-1, 2, 1 << robot)
        np.minimum(halves[:, 1], halves[:, 0], out=halves[:, 1])
    # Reversing the order pairs each set with its complement.
    return bool((count + least_within[::-1]).min() >= s)


def _fewest_paths(edges: Mask, robot: int) -> int:
    import networkx as nx

    check_robot(robot, len(edges))
    graph = nx.from_numpy_array(edges)
    paths = (nx.node_connectivity(graph, far, robot) for far in nx.non_neighbors(graph, robot))
    return int(min(paths, default=len(edges) - 1))
