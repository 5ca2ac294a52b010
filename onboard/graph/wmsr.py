"""W-MSR: consensus that ignores the most extreme neighbours."""

from collections.abc import Iterable


def wmsr_step(own: float, neighbours: Iterable[float], adversaries: int) -> float:
    """Drop up to `adversaries` values above `own` and as many below, then average with `own`."""
    values = sorted(neighbours)
    low = min(adversaries, sum(value < own for value in values))
    high = min(adversaries, sum(value > own for value in values))
    kept = values[low : len(values) - high]
    return (own + sum(kept)) / (1 + len(kept))
