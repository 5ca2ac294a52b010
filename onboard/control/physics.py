"""Checks that a neighbour's claims are a track that one of the fleet's aircraft could fly."""

import math

from onboard.base.geo import ZERO, Vector, moved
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
        self._last: tuple[float, Vector, Vector] | None = None
        self._unexplained_m = ZERO
        self._doubt: Doubt | None = None
        self._doubted_s = self._jumped_s = -math.inf

    def doubt(self, time_s: float) -> Doubt | None:
        return self._doubt if time_s - self._doubted_s < _DOUBTED_S else None

    def hear(
        self, time_s: float, position: Vector, velocity: Vector, *, limited: bool, may_reset: bool
    ) -> None:
        """`limited`: crowdvet flies it. `may_reset`: it may pass its estimator's resets on."""
        doubt = self._contradiction(time_s, position, velocity)
        self._last = time_s, position, velocity
        if doubt is Doubt.JUMPED:
            forgiven = may_reset and time_s - self._jumped_s > _DOUBTED_S
            doubt, self._jumped_s = None if forgiven else doubt, time_s
        north, east, down = velocity
        across_mps, up_mps = self._limits.speed_mps, self._limits.climb_mps
        if (
            limited
            and max(math.hypot(north, east) - across_mps, abs(down) - up_mps) > OVERSPEED_MPS
        ):
            doubt = Doubt.TOO_FAST
        if doubt:
            self._doubt, self._doubted_s = doubt, time_s

    def _contradiction(self, time_s: float, position: Vector, velocity: Vector) -> Doubt | None:
        if self._last is None:
            return None
        last_s, last_position, last_velocity = self._last
        step_s = max(time_s - last_s, 0.0)
        expected = moved(moved(last_position, last_velocity, step_s / 2), velocity, step_s / 2)
        miss = moved(position, expected, -1)
        if (
            math.hypot(*miss) > _UNEXPLAINED_M + _HARDEST_MPS2 * step_s**2 / 4
            or math.dist(last_velocity, velocity) > _VELOCITY_NOISE_MPS + _HARDEST_MPS2 * step_s
        ):
            return Doubt.JUMPED
        miss = miss if step_s <= _LONGEST_STEP_S else ZERO
        self._unexplained_m = moved(miss, self._unexplained_m, math.exp(-step_s / _FADES_S))
        return Doubt.OFF_TRACK if math.hypot(*self._unexplained_m) > _UNEXPLAINED_M else None
