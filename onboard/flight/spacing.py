"""How far apart drones fly, for their speed, their link and the accuracy of their positions."""

import math
from functools import cache

from onboard.link.records.status import Trouble
from onboard.settings import VehicleSettings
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

TOLERANCE_M = 0.5
"""How far inside `flock.separation_m` two honest drones may come, beyond their position errors."""
STOPPING_MPS = 3.0
"""A drone that stops without warning is closing about this fast by the time that it is passed."""
SPARE = 0.1
"""The pace leaves this share of the speed limit for keeping clear."""
_WELL = Trouble(0)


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


def unseen_m(speed_mps: float, delay_s: float, round_s: float) -> float:
    """How much of a gap may close before a drone hears of it.

    A position's age is known to half a round, and a neighbour may stop while its news is under way.
    """
    return speed_mps * round_s / 2 + min(speed_mps, STOPPING_MPS) * delay_s


def safe_speed_mps(settings: VehicleSettings, delay_s: float, wider_m: float = 0.0) -> float:
    """The fastest that the flock may fly on this link, if it keeps `wider_m` more room."""
    room_m, half_round_s = TOLERANCE_M + wider_m, 0.5 / settings.rate_hz
    slow_mps = room_m / (half_round_s + delay_s)
    fast_mps = (room_m - STOPPING_MPS * delay_s) / half_round_s
    return max(slow_mps, fast_mps)


def top_speed_mps(settings: VehicleSettings, delay_s: float) -> float:
    """The fastest pace, with the flock as wide as it may get."""
    flock = settings.flock
    wider_m = (MOST_WIDENING - 1) * flock.separation_m * flock.widen
    return min((1 - SPARE) * settings.limits.speed_mps, safe_speed_mps(settings, delay_s, wider_m))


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

    def __init__(self, settings: VehicleSettings) -> None:
        self.flock = settings.flock
        """The gains to fly on."""
        self.troubles = _WELL
        """Why the flock is wider or slower than its settings and its receivers alone make it."""
        self._settings = settings
        self._round_s = 1 / settings.rate_hz
        self._factor = self._for_accuracy = 1.0
        self._started = False

    def update(
        self, accuracy_m: float | None, speed_mps: float, delay_s: float, *, flying: bool
    ) -> None:
        flock = self._settings.flock
        if accuracy_m is not None and math.isfinite(accuracy_m):
            self._for_accuracy = widening(flock, accuracy_m)
        wider_m = max(unseen_m(speed_mps, delay_s, self._round_s) - TOLERANCE_M, 0.0)
        wanted = self._for_accuracy + flock.widen * wider_m / flock.separation_m
        change = min(wanted, MOST_WIDENING) - self._factor
        # The first round of a study is in the air, with the flock as wide as it should be.
        if flying and self._started:
            change = min(max(change, -_NARROWS_BY * self._round_s), _WIDENS_BY * self._round_s)
        self._started = True
        if change:
            self._factor += change
            self.flock = widened(flock, round(self._factor, 2))
        cause = Trouble.LINK_LATE if delay_s > 2 * self._round_s else Trouble.TOO_FAST
        noticeable = wider_m > TOLERANCE_M * flock.widen
        self.troubles = cause if flying and noticeable else _WELL
