"""Keeps a PX4 flock on its target through a Sybil attack.

This is the library's front door, and `docs/reference/library.md` describes it. Each name is
imported when it is first used, so that `import crowdvet` and the command line start quickly.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crowdvet.scenarios import run_scenario
    from crowdvet.vetting import OwnState, Vetting
    from onboard.control.controller import Body, Controller, View
    from onboard.errors import InputError, RunError
    from onboard.graph import (
        ResilientGraph,
        Robustness,
        Tolerance,
        algebraic_connectivity,
        consensus_weights,
        find_resilient_adjacency_matrix,
        is_connected,
        laplacian,
        observability_matrix,
        recover_weights,
        robustness,
        tau,
        tolerated_adversaries,
        vertex_connectivity,
        wmsr_step,
    )
    from onboard.host.findings import Findings, Neighbour, Place
    from onboard.sensing import Measurement, Observer, Scorer, SensingSettings
    from onboard.sensing.live import open_sources
    from onboard.sensing.recording import Recording
    from onboard.trust import (
        MAX_LEVEL,
        Ballots,
        Estimate,
        Rule,
        TrustSettings,
        Verdicts,
        Vetter,
        baseline,
        convergence_range_m,
        crowd_vetting,
        find_spoofed_robots,
        find_spoofed_robots_anytime,
        make_vetter,
        recovery_window_s,
        single_observer_rounds,
        theorem_rounds,
        worst_case_rounds,
    )
    from sitl.attacks.attacker import Air, Attacker

__all__ = [
    "MAX_LEVEL",
    "Air",
    "Attacker",
    "Ballots",
    "Body",
    "Controller",
    "Estimate",
    "Findings",
    "InputError",
    "Measurement",
    "Neighbour",
    "Observer",
    "OwnState",
    "Place",
    "Recording",
    "ResilientGraph",
    "Robustness",
    "Rule",
    "RunError",
    "Scorer",
    "SensingSettings",
    "Tolerance",
    "TrustSettings",
    "Verdicts",
    "Vetter",
    "Vetting",
    "View",
    "algebraic_connectivity",
    "baseline",
    "consensus_weights",
    "convergence_range_m",
    "crowd_vetting",
    "find_resilient_adjacency_matrix",
    "find_spoofed_robots",
    "find_spoofed_robots_anytime",
    "is_connected",
    "laplacian",
    "make_vetter",
    "observability_matrix",
    "open_sources",
    "recover_weights",
    "recovery_window_s",
    "robustness",
    "run_scenario",
    "single_observer_rounds",
    "tau",
    "theorem_rounds",
    "tolerated_adversaries",
    "vertex_connectivity",
    "wmsr_step",
    "worst_case_rounds",
]

# The module of each name. The paper's algorithms are looked for in the two packages that hold them.
_MODULES = {
    "run_scenario": "crowdvet.scenarios",
    "OwnState": "crowdvet.vetting",
    "Vetting": "crowdvet.vetting",
    "InputError": "onboard.errors",
    "RunError": "onboard.errors",
    "Body": "onboard.control.controller",
    "Controller": "onboard.control.controller",
    "View": "onboard.control.controller",
    "Findings": "onboard.host.findings",
    "Neighbour": "onboard.host.findings",
    "Place": "onboard.host.findings",
    "Measurement": "onboard.sensing",
    "Observer": "onboard.sensing",
    "Scorer": "onboard.sensing",
    "SensingSettings": "onboard.sensing",
    "open_sources": "onboard.sensing.live",
    "Recording": "onboard.sensing.recording",
    "Air": "sitl.attacks.attacker",
    "Attacker": "sitl.attacks.attacker",
}
_ALGORITHMS = ("onboard.trust", "onboard.graph")

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in __all__:
            for module in [_MODULES[name]] if name in _MODULES else _ALGORITHMS:
                if (value := getattr(importlib.import_module(module), name, None)) is not None:
                    globals()[name] = value
                    return value
        raise AttributeError(f"module 'crowdvet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
