"""How well connected a graph is.

Every function takes a square boolean adjacency matrix. An edge needs both of its ends, and the
diagonal is ignored: a robot is always its own neighbour.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError

Mask = NDArray[np.bool_]


def edges_of(adjacency: Mask) -> Mask:
    """A symmetric copy of `adjacency` without self-loops."""
    matrix = np.asarray(adjacency, np.bool_)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, got shape {matrix.shape}")
    edges = matrix & matrix.T
    np.fill_diagonal(edges, False)
    return edges


def check_robot(robot: int, robots: int) -> None:
    if not 0 <= robot < robots:
        raise InputError(f"robot must be from 0 to {robots - 1}, got {robot}")


def laplacian(adjacency: Mask) -> NDArray[np.float64]:
    """The degree matrix minus the adjacency matrix."""
    edges = edges_of(adjacency).astype(np.float64)
    degrees: NDArray[np.float64] = np.diag(edges.sum(axis=1))
    return degrees - edges


def algebraic_connectivity(adjacency: Mask) -> float:
    """The Laplacian's second smallest eigenvalue. Exactly 0 if disconnected or under two robots."""
    if len(adjacency) < 2 or not is_connected(adjacency):
        return 0.0
    return float(np.linalg.eigvalsh(laplacian(adjacency))[1])


def vertex_connectivity(adjacency: Mask) -> int:
    """The fewest robots whose loss splits the rest, or leaves only one. Needs networkx."""
    import networkx as nx

    edges = edges_of(adjacency)
    return int(nx.node_connectivity(nx.from_numpy_array(edges))) if len(edges) > 1 else 0


def is_connected(adjacency: Mask, legitimate: Mask | None = None) -> bool:
    """Whether there is a path between any two robots.

    With `legitimate`, only those robots count and relay: the paper's sufficient connectivity.
    """
    edges = edges_of(adjacency)
    unreached = _mask(legitimate, len(edges), default=True).copy()
    frontier = np.flatnonzero(unreached)[:1]
    while len(frontier):
        unreached[frontier] = False
        frontier = np.flatnonzero(edges[frontier].any(axis=0) & unreached)
    return not unreached.any()


def tau(adjacency: Mask, legitimate: Mask | None = None, hidden: Mask | None = None) -> int:
    """The paper's τ: the least lead of legitimate over hidden common neighbours.

    The least is taken over every legitimate robot and each of its neighbours. By default no robot
    is hidden, and every robot that is not hidden is legitimate. With none legitimate, τ is 0.
    """
    neighbours = edges_of(adjacency)
    np.fill_diagonal(neighbours, True)
    hidden = _mask(hidden, len(neighbours), default=False)
    legitimate = ~hidden if legitimate is None else _mask(legitimate, len(neighbours), default=True)
    if not legitimate.any():
        return 0
    # numpy multiplies floats much faster than integers, and they hold these small counts exactly.
    matrix = neighbours.astype(np.float32)
    lead = (matrix[legitimate] * (legitimate.astype(np.float32) - hidden)) @ matrix
    return int(lead[neighbours[legitimate]].min())


def _mask(mask: Mask | None, robots: int, *, default: bool) -> Mask:
    if mask is None:
        return np.full(robots, default)
    if np.shape(mask) != (robots,):
        raise InputError(f"expected a mask of {robots} robots, got shape {np.shape(mask)}")
    return np.asarray(mask, np.bool_)
