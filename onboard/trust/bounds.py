"""The paper's closed-form bounds. Logarithms are natural."""

import math

from onboard.errors import InputError


def theorem_rounds(
    *, legitimate: int, robots: int, tau: int, max_degree: int, epsilon: float, delta: float
) -> int:
    """Theorem 1's r*: after it, Algorithm 1 fails with probability at most `delta`.

    `robots` is n, every identity included, and `max_degree` is d_L.
    """
    _check_odds(epsilon, delta)
    _check_positive(legitimate=legitimate, robots=robots, tau=tau, max_degree=max_degree)
    crowd = math.log(2 * legitimate * robots / (delta * epsilon**2 * tau)) / tau
    alone = math.log(2 * math.e**math.e * max_degree / tau)
    return math.ceil((crowd + alone) / epsilon**2) + 1


def single_observer_rounds(epsilon: float, delta: float) -> int:
    """Lemma 2: after this many, one robot misjudges one other with probability at most `delta`."""
    _check_odds(epsilon, delta)
    return math.ceil(-math.log(delta) / (2 * epsilon**2))


def worst_case_rounds(robots: int, epsilon: float) -> int:
    """Enough rounds whatever the graph, at which the anytime algorithm stops doubling."""
    _check_odds(epsilon)
    _check_positive(robots=robots)
    return math.ceil(20 * math.log(robots / epsilon**2) / epsilon**2)


def convergence_range_m(max_speed_mps: float, k_ref: float) -> float:
    """How far the flock's centre may be from the target and still converge exponentially."""
    _check_positive(max_speed_mps=max_speed_mps, k_ref=k_ref)
    return max_speed_mps / k_ref


def recovery_window_s(
    max_speed_mps: float, target_speed_mps: float, k_ref: float, *, feed_forward: bool = False
) -> float:
    """The paper's Δ: the least time in which an attack can push the flock out of range.

    With `feed_forward` the flock starts on the target instead of trailing it. A target that the
    flock cannot outrun leaves no time at all.
    """
    range_m = convergence_range_m(max_speed_mps, k_ref)
    if not target_speed_mps >= 0:
        raise InputError(f"target_speed_mps must be 0 or more, got {target_speed_mps}")
    if target_speed_mps >= max_speed_mps:
        return 0.0
    lag_m = 0.0 if feed_forward else target_speed_mps / k_ref
    return (range_m - lag_m) / (max_speed_mps + target_speed_mps)


def _check_odds(epsilon: float, delta: float = 0.5) -> None:
    if not 0 < epsilon <= 0.5:
        raise InputError(f"epsilon must be above 0 and at most 0.5, got {epsilon}")
    if not 0 < delta < 1:
        raise InputError(f"delta must be between 0 and 1, got {delta}")


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not value > 0:
            raise InputError(f"{name} must be above 0, got {value}")
