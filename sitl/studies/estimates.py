"""Estimates with 95% confidence intervals, as columns of a result."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev

_Z = 1.959964
Columns = dict[str, float | None]


def rate(name: str, hits: int, trials: int) -> Columns:
    """Wilson's interval, which stays honest when every trial or none is a hit."""
    centre = (hits + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4) / (trials + _Z**2)
    return _columns(name, hits / trials, max(centre - half, 0), min(centre + half, 1))


def mean(name: str, samples: Sequence[float]) -> Columns:
    """Student's interval, cut at 0 unless a sample is negative. One sample has none."""
    if len(samples) < 2:
        return _columns(name, samples[0] if samples else None, None, None)
    # Imported here, because it takes longer to load than a small study takes to run.
    from scipy.special import stdtrit

    centre = fmean(samples)
    half = float(stdtrit(len(samples) - 1, 0.975)) * stdev(samples) / math.sqrt(len(samples))
    low = centre - half if min(samples) < 0 else max(centre - half, 0)
    return _columns(name, centre, low, centre + half)


def _columns(name: str, *values: float | None) -> Columns:
    shown = (None if value is None else float(f"{value:.6g}") for value in values)
    return dict(zip((name, f"{name}_low", f"{name}_high"), shown, strict=True))
