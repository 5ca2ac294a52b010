"""Estimates with 95% confidence intervals, as columns of a result."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev

_Z = 1.959964
Columns = dict[str, float | None]


def rate(name: str, hits: float, trials: int) -> Columns:
    """Wilson's interval, which stays honest when every trial or none is a hit."""
    centre = (hits + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4) / (trials + _Z**2)
    return _columns(name, hits / trials, max(centre - half, 0), min(centre + half, 1))


def mean(name: str, samples: Sequence[float], within: tuple[float, float] | None = None) -> Columns:
    """Student's interval, cut to `within`, or else at 0 unless a sample is negative.

    Samples that are all alike say nothing about their spread, and have none.
    """
    if len(set(samples)) < 2:
        return _columns(name, samples[0] if samples else None, None, None)
    # Imported here, because it takes longer to load than a small study takes to run.
    from scipy.special import stdtrit

    centre = fmean(samples)
    half = float(stdtrit(len(samples) - 1, 0.975)) * stdev(samples) / math.sqrt(len(samples))
    low, high = within or (-math.inf if min(samples) < 0 else 0, math.inf)
    return _columns(name, centre, max(centre - half, low), min(centre + half, high))


def share(name: str, samples: Sequence[float]) -> Columns:
    """The mean of samples from 0 to 1. Where each is 0 or 1, or all are alike, it is a rate."""
    if samples and (set(samples) <= {0, 1} or len(set(samples)) == 1):
        return rate(name, min(math.fsum(samples), len(samples)), len(samples))
    return mean(name, samples, (0, 1))


def change_of_rate(name: str, changes: Sequence[float]) -> Columns:
    """Bonett and Price's interval for paired trials, each of which changed by -1, 0 or 1."""
    if not changes:
        return _columns(name, None, None, None)
    pairs = len(changes) + 2
    up, down = ((changes.count(change) + 1) / pairs for change in (1, -1))
    half = _Z * math.sqrt((up + down - (up - down) ** 2) / pairs)
    return _columns(name, fmean(changes), max(up - down - half, -1), min(up - down + half, 1))


def _columns(name: str, *values: float | None) -> Columns:
    shown = (None if value is None else float(f"{value:.6g}") for value in values)
    return dict(zip((name, f"{name}_low", f"{name}_high"), shown, strict=True))
