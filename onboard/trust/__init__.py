"""Who to trust: FindSpoofedRobots, the crowd rule, their use in flight, and the paper's bounds."""

from onboard.settings.trust import TrustSettings
from onboard.trust.algorithms import baseline, crowd_vetting, find_spoofed_robots
from onboard.trust.anytime import Estimate, find_spoofed_robots_anytime
from onboard.trust.bounds import (
    convergence_range_m,
    recovery_window_s,
    single_observer_rounds,
    theorem_rounds,
    worst_case_rounds,
)
from onboard.trust.rule import Rule
from onboard.trust.verdicts import Ballots, Verdicts
from onboard.trust.vetting import Vetter, make_vetter
from onboard.trust.votes import MAX_LEVEL

__all__ = [
    "MAX_LEVEL",
    "Ballots",
    "Estimate",
    "Rule",
    "TrustSettings",
    "Verdicts",
    "Vetter",
    "baseline",
    "convergence_range_m",
    "crowd_vetting",
    "find_spoofed_robots",
    "find_spoofed_robots_anytime",
    "make_vetter",
    "recovery_window_s",
    "single_observer_rounds",
    "theorem_rounds",
    "worst_case_rounds",
]
