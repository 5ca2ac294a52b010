"""τ and algebraic connectivity, as the link claims them and as they are after vetting."""

from typing import NamedTuple

import numpy as np

from ground_station.assessment.ballots import Ballots
from ground_station.assessment.verdict import Judgement, Verdict
from onboard.graph.connectivity import Mask, algebraic_connectivity, tau


class Connectivity(NamedTuple):
    identities: int
    tau: int
    algebraic_connectivity: float


def perceived(ballots: Ballots, on_air: Mask) -> Connectivity | None:
    """Every identity and every claimed link taken at face value."""
    nodes = ballots.cast & on_air
    if not nodes.any():
        return None
    links = (ballots.heard | ballots.heard.T)[np.ix_(nodes, nodes)]
    return Connectivity(len(links), tau(links), round(algebraic_connectivity(links), 3))


def vetted(ballots: Ballots, judgement: Judgement, on_air: Mask) -> Connectivity | None:
    """FRAM's graph of mutual trust. Trusted identities that dissent count as hidden adversaries."""
    nodes = ballots.cast & on_air & (judgement.verdicts == Verdict.TRUSTED)
    hidden = judgement.dissenters[nodes]
    if hidden.all():
        return None
    links = ballots.trusts[np.ix_(nodes, nodes)]
    # A liar can disown its links, but it still sways every drone that trusts it.
    links[hidden] = links.T[hidden]
    connectivity = algebraic_connectivity(links[np.ix_(~hidden, ~hidden)])
    return Connectivity(len(links), tau(links, hidden=hidden), round(connectivity, 3))
