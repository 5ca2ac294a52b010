"""Lies chosen against the crowd rule, by adversaries who have heard the honest vectors first."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from onboard.base.arrays import Floats
from onboard.graph.connectivity import Mask
from sitl.attacks.lies import false_vector
from sitl.scenario.attack import Lie
from sitl.studies.network import Network

_VICTIMS = 3
_SHARES = (0.03, 0.1, 0.25)


def candidate_lies(network: Network, evidence: Floats) -> Iterator[Mask]:
    """Whom to vouch for in each trial. The `adaptive` attack wins if any one of these does.

    `evidence[trial, i, j]` is legitimate robot `i`'s on `j`, which it has just broadcast.
    """
    honest, detectable, order = network.honest, network.detectable, np.arange(network.robots)
    truth = np.tile(~detectable, (len(evidence), 1))
    right = np.sign(evidence) * np.where(detectable, -1, 1).astype(np.float32)
    for lie in get_args(Lie):
        yield np.broadcast_to(false_vector(lie, honest, detectable, order), truth.shape)

    # Accuse every honest voter, and otherwise keep a spotless record.
    yield truth & ~honest
    # Lie only where the honest votes are closest, which costs little credibility.
    closeness = np.where(honest | detectable, right.sum(axis=1), np.inf)
    rank = closeness.argsort(axis=1, kind="stable").argsort(axis=1)
    for share in _SHARES:
        yield truth ^ (rank <= share * network.robots)
    # Repeat one robot's own mistakes back to it. It then finds the liars more credible than
    # anyone else, and the ghosts that it took for real stay on as voters.
    mistaken = (right <= 0) & network.heard() & (honest | detectable)
    for victims in (-mistaken.sum(axis=2)).argsort(axis=1, kind="stable").T[:_VICTIMS]:
        mistakes = mistaken[np.arange(len(evidence)), victims]
        yield truth ^ mistakes
        yield truth ^ (mistakes | (rank <= _SHARES[0] * network.robots))
