"""The trusted graph: FRAM, connectivity, W-MSR and the weight matrix."""

from onboard.graph.connectivity import (
    algebraic_connectivity,
    is_connected,
    laplacian,
    tau,
    vertex_connectivity,
)
from onboard.graph.matrix import ResilientGraph, find_resilient_adjacency_matrix
from onboard.graph.resilience import Robustness, Tolerance, robustness, tolerated_adversaries
from onboard.graph.weights import consensus_weights, observability_matrix, recover_weights
from onboard.graph.wmsr import wmsr_step

__all__ = [
    "ResilientGraph",
    "Robustness",
    "Tolerance",
    "algebraic_connectivity",
    "consensus_weights",
    "find_resilient_adjacency_matrix",
    "is_connected",
    "laplacian",
    "observability_matrix",
    "recover_weights",
    "robustness",
    "tau",
    "tolerated_adversaries",
    "vertex_connectivity",
    "wmsr_step",
]
