"""Each defence run once over a whole network, in the paper's synchronous rounds.

`observations[t, i, j]` is robot `i`'s score X for robot `j` in round `t`. `lies` maps a robot to
those it claims to trust, which it sends in place of its interim vector. In the result, row `i` is
robot `i`'s final trust vector, with False for the robots that it cannot hear.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.errors import InputError
from onboard.graph.connectivity import Mask, edges_of
from onboard.trust.votes import crowd_vote, majority_vote

Observations = NDArray[np.number[Any] | np.bool_]
Lies = Mapping[int, Mask]


def interim_vector(evidence: Floats) -> NDArray[np.int8]:
    """Line 2 of Algorithm 1, from the sum of 2X − 1: 1 for trust, which a tie earns, else -1."""
    # The studies call this on large arrays, where `np.where` takes many times as long.
    return (evidence >= 0).astype(np.int8) * np.int8(2) - np.int8(1)


def baseline(observations: Observations, adjacency: Mask) -> Mask:
    """The `solo` defence: each robot goes by its own observations."""
    evidence, near = _evidence(observations, adjacency)
    return _with_self(near & (interim_vector(evidence) > 0))


def find_spoofed_robots(
    observations: Observations, adjacency: Mask, lies: Lies | None = None
) -> Mask:
    """The `paper` defence: Algorithm 1."""
    evidence, near = _evidence(observations, adjacency)
    interim = interim_vector(evidence) * near
    votes = _broadcast(interim, near, lies)
    return _with_self(near & majority_vote(interim, np.arange(len(near)), votes))


def crowd_vetting(observations: Observations, adjacency: Mask, lies: Lies | None = None) -> Mask:
    """The `crowd` defence, with the same rounds and messages as Algorithm 1."""
    evidence, near = _evidence(observations, adjacency)
    votes = _broadcast(np.sign(evidence).astype(np.int8), near, lies)
    return _with_self(near & (crowd_vote(evidence, np.arange(len(near)), votes, near).margin > 0))


def _evidence(observations: Observations, adjacency: Mask) -> tuple[Floats, Mask]:
    near = edges_of(adjacency)
    scores = np.asarray(observations, np.float64)
    if scores.shape[1:] != near.shape or not len(scores):
        raise InputError(
            f"expected observations of shape (rounds, {len(near)}, {len(near)}), got {scores.shape}"
        )
    scores = np.where(near, scores, 0.5)
    if not ((scores >= 0) & (scores <= 1)).all():
        raise InputError("every observation of a neighbour must be from 0 to 1")
    return (2 * scores.sum(axis=0) - len(scores)).astype(np.float32), near


def _broadcast(interim: NDArray[np.int8], near: Mask, lies: Lies | None) -> NDArray[np.int8]:
    votes = interim.copy()
    np.fill_diagonal(votes, 1)
    in_range = _with_self(near.copy())
    for liar, claimed in (lies or {}).items():
        if not 0 <= liar < len(near) or np.shape(claimed) != (len(near),):
            raise InputError(f"lies[{liar}] must belong to one of {len(near)} robots and list all")
        votes[liar] = np.where(claimed, 1, -1) * in_range[liar]
    return votes


def _with_self(trusted: Mask) -> Mask:
    np.fill_diagonal(trusted, True)
    return trusted
