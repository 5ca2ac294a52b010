"""The weight matrix W of the update x[t + 1] = W x[t], and how one robot can learn it."""

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.graph.connectivity import Mask, check_robot, edges_of

Matrix = NDArray[np.float64]

# Powers of W fade fast. Below this share of the largest singular value, rounding would decide W.
_RANK_TOLERANCE = 1e-10


def consensus_weights(adjacency: Mask) -> Matrix:
    """The row-stochastic W that weighs a robot and each of its neighbours equally."""
    neighbours = edges_of(adjacency) + np.eye(len(adjacency))
    weights: Matrix = neighbours / neighbours.sum(axis=1, keepdims=True)
    return weights


def observability_matrix(
    weights: Matrix, adjacency: Mask, robot: int, steps: int | None = None
) -> Matrix:
    """C, CW, CW²… stacked vertically: `steps` blocks, or one for each robot.

    C picks out `robot` and its neighbours. Column `k` is also what `robot` sees, step by step,
    when the network starts from 1 at robot `k` and 0 elsewhere.
    """
    edges = edges_of(adjacency)
    check_robot(robot, len(edges))
    if np.shape(weights) != edges.shape:
        raise InputError(f"expected weights of shape {edges.shape}, got {np.shape(weights)}")
    if steps is not None and steps < 1:
        raise InputError(f"steps must be 1 or more, got {steps}")
    edges[robot, robot] = True
    blocks = [np.eye(len(edges))[edges[robot]]]
    for _ in range((steps or len(edges)) - 1):
        blocks.append(blocks[-1] @ weights)
    return np.vstack(blocks)


def recover_weights(outputs: Matrix) -> Matrix:
    """W, from the values that one robot's trusted neighbours reported.

    `outputs[t, j, k]` is neighbour `j`'s value at step `t` of the run that starts from 1 at robot
    `k` and 0 elsewhere. Raises `InputError` if the outputs do not determine W.
    """
    outputs = np.asarray(outputs, np.float64)
    if outputs.ndim != 3 or len(outputs) < 2 or not outputs.size or not np.isfinite(outputs).all():
        raise InputError(
            "expected finite outputs of shape (steps, neighbours, robots), with two steps or "
            f"more, got shape {outputs.shape}"
        )
    robots = outputs.shape[2]
    earlier, later = outputs[:-1].reshape(-1, robots), outputs[1:].reshape(-1, robots)
    weights, _, rank, _ = np.linalg.lstsq(earlier, later, rcond=_RANK_TOLERANCE)
    if rank < robots:
        raise InputError(
            f"W cannot be recovered: the observability matrix has rank {rank} of {robots}. "
            "Run more steps, or break the graph's symmetry with unequal weights"
        )
    return np.asarray(weights, np.float64)
