"""Where the nose points with `flock.heading: track`."""

import math

from onboard.base.geo import Vector

_TURNS_DEG_PER_S = 90.0
# A slower target has no direction worth turning to.
_MOVING_MPS = 0.3


def bearing_deg(way: Vector) -> float:
    return math.degrees(math.atan2(way[1], way[0])) % 360


class Nose:
    def __init__(self, round_s: float) -> None:
        self._step_deg = _TURNS_DEG_PER_S * round_s
        self._heading_deg: float | None = None
        self._wanted_deg: float | None = None

    def release(self) -> None:
        self._heading_deg = self._wanted_deg = None

    def turn(
        self, now_deg: float | None, given_deg: float | None, velocity: Vector
    ) -> float | None:
        """This round's setpoint: towards `given_deg`, or else along `velocity`."""
        if given_deg is not None:
            self._wanted_deg = given_deg
        elif math.hypot(*velocity[:2]) > _MOVING_MPS:
            self._wanted_deg = bearing_deg(velocity)
        if self._wanted_deg is None:
            return None
        starts = (self._heading_deg, now_deg, self._wanted_deg)
        from_deg = next(each for each in starts if each is not None)
        turn_deg = math.remainder(self._wanted_deg - from_deg, 360)
        self._heading_deg = (from_deg + min(max(turn_deg, -self._step_deg), self._step_deg)) % 360
        return self._heading_deg
