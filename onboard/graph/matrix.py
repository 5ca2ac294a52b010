"""Algorithm 2, FindResilientAdjacencyMatrix, in the paper's synchronous rounds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.graph.connectivity import Mask, check_robot, edges_of
from onboard.graph.fram import mutual_graph


class ResilientGraph(NamedTuple):
    robots: NDArray[np.intp]
    """The robots that are left, in rising order. They index `adjacency`."""
    adjacency: Mask
    rounds: int
    """The exchanges until the last row arrived."""


def find_resilient_adjacency_matrix(trusted: Mask, robot: int) -> ResilientGraph:
    """The graph that `robot` learns, given every robot's final trust vector as a row of `trusted`.

    Rows travel one trusted hop a round. The published loop waits for all of them, which never
    ends once a robot is rejected, so this one ends with the first round that brings nothing new.
    As in flight, an edge needs both of its ends.
    """
    edges = edges_of(trusted)
    check_robot(robot, len(edges))
    rows: dict[int, frozenset[int]] = {}
    arriving, rounds = {robot}, -1
    while arriving:
        rows |= {k: frozenset(np.flatnonzero(trusted[k]).tolist()) for k in arriving}
        arriving = {j for k in arriving for j in rows[k]} - rows.keys()
        rounds += 1
    robots = np.array(sorted(mutual_graph(rows, robot)))
    adjacency = edges[np.ix_(robots, robots)] | np.eye(len(robots), dtype=np.bool_)
    return ResilientGraph(robots, adjacency, rounds)
