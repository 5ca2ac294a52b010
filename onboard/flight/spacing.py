"""How far apart drones fly: sideways, for the accuracy of their positions, and in height."""

import math
from functools import cache

from onboard.settings.flight import FlockSettings

VERTICAL_WORTH = 0.6
"""Altitudes disagree more than positions do, so a metre of vertical gap counts for this much."""

# What must be left between two drones when their receivers err towards each other.
_LEAST_GAP_M = 1.5
# The difference between two receivers has √2 times the deviation of one, so this is 2.5 of those.
_DEVIATIONS = 3.5
MOST_WIDENING = 3.0
# Per second. The flock opens quickly, but does not breathe with every change in the accuracy.
_WIDENS_BY, _NARROWS_BY = 0.2, 0.02


def layer_m(flock: FlockSettings) -> float:
    """The difference in height at which two drones are clear of each other."""
    return flock.separation_m / VERTICAL_WORTH


def separation_needed_m(flock: FlockSettings, accuracy_m: float) -> float:
    # A flock that is set up tighter than the least gap, as the paper's is, stays so on RTK.
    return min(_LEAST_GAP_M, 0.6 * flock.separation_m) + _DEVIATIONS * accuracy_m


def widening(flock: FlockSettings, accuracy_m: float) -> float:
    """The factor on every distance in the flock that suits this accuracy."""
    if not flock.widen:
        return 1.0
    return min(max(separation_needed_m(flock, accuracy_m) / flock.separation_m, 1), MOST_WIDENING)


@cache
def widened(flock: FlockSettings, factor: float) -> FlockSettings:
    """The gains on which the same formation settles `factor` times as wide."""
    scaled = {
        "k_avoid": flock.k_avoid * factor**2,
        "max_push_mps": flock.max_push_mps * factor,
        "separation_m": flock.separation_m * factor,
        "reach_m": flock.reach_m and flock.reach_m * factor,
    }
    return flock.model_copy(update=scaled)


class Spacing:
    """Follows this drone's own receiver only, since a neighbour's accuracy may be a lie."""

    def __init__(self, flock: FlockSettings, round_s: float) -> None:
        self._flock = flock
        self._round_s = round_s
        self._factor = 1.0

    def gains(self, accuracy_m: float | None, *, flying: bool) -> FlockSettings:
        if accuracy_m is not None and math.isfinite(accuracy_m):
            change = widening(self._flock, accuracy_m) - self._factor
            if flying:
                change = min(max(change, -_NARROWS_BY * self._round_s), _WIDENS_BY * self._round_s)
            self._factor += change
        return widened(self._flock, round(self._factor, 2))
