"""Checks that a neighbour's claims are a track that one of the fleet's aircraft could fly."""

import math

from onboard.base.geo import ZERO, Motion, moved
from onboard.link.records.doubts import Doubt
from onboard.settings.flight import LimitSettings

# A gust, or PX4's overshoot, adds less than this to the speed that was asked for.
OVERSPEED_MPS = 3.0
# Twice what a tilt of 45° gives.
_HARDEST_MPS2 = 20.0
_VELOCITY_NOISE_MPS = 2.0
# What the claimed velocities leave unexplained is added up, and fades in this time. So a steady
# mismatch is doubted from 1 m/s, which is far more than a receiver wanders.
_UNEXPLAINED_M, _FADES_S = 3.0, 3.0
# Across a longer gap, the velocities at its ends do not tell the way between them.
_LONGEST_STEP_S = 1.0
_DOUBTED_S = 10.0


class PhysicsCheck:
    def __init__(self, limits: LimitSettings) -> None:
        self._limits = limits
        self._last: tuple[float, Motion] | None = None
        self._unexplained_m = ZERO
        self._doubt: Doubt | None = None
        self._doubted_s = self._reset_s = -math.inf

    def doubt(self, time_s: float) -> Doubt | None:
        return self._doubt if time_s - self._doubted_s < _DOUBTED_S else None

    def hear(self, time_s: float, claim: Motion, *, limited: bool, may_reset: bool) -> None:
        """`limited`: crowdvet flies it. `may_reset`: it does not hide its estimator's resets."""
        too_fast = limited and self._outflies(claim)
        doubt = self._contradiction(time_s, claim, may_reset=may_reset)
        self._last = time_s, claim
        if too_fast or doubt:
            self._doubt, self._doubted_s = Doubt.TOO_FAST if too_fast else doubt, time_s

    def _outflies(self, claim: Motion) -> bool:
        north, east, down = claim.velocity_ned_mps
        across_mps, up_mps = self._limits.speed_mps, self._limits.climb_mps
        return max(math.hypot(north, east) - across_mps, abs(down) - up_mps) > OVERSPEED_MPS

    def _contradiction(self, time_s: float, claim: Motion, *, may_reset: bool) -> Doubt | None:
        if self._last is None:
            return None
        step_s, before = max(time_s - self._last[0], 0.0), self._last[1]
        mean = moved(before.velocity_ned_mps, claim.velocity_ned_mps, 1)
        miss = moved(moved(claim.position_ned_m, before.position_ned_m, -1), mean, -step_s / 2)
        change_mps = math.dist(before.velocity_ned_mps, claim.velocity_ned_mps)
        if (
            math.hypot(*miss) > _UNEXPLAINED_M + _HARDEST_MPS2 * step_s**2 / 4
            or change_mps > _VELOCITY_NOISE_MPS + _HARDEST_MPS2 * step_s
        ):
            forgiven = may_reset and time_s - self._reset_s > _DOUBTED_S
            self._reset_s = time_s
            return None if forgiven else Doubt.JUMPED
        miss = miss if step_s <= _LONGEST_STEP_S else ZERO
        self._unexplained_m = moved(miss, self._unexplained_m, math.exp(-step_s / _FADES_S))
        return Doubt.OFF_TRACK if math.hypot(*self._unexplained_m) > _UNEXPLAINED_M else None
