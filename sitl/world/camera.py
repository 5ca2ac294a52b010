"""PX4's camera trigger with TRIG_MODE 4: by distance, on command."""

import math
from typing import NamedTuple

from onboard.base.geo import Vector
from onboard.flight.vehicle import Shot
from onboard.settings.route import Action, Payload


class Exposure(NamedTuple):
    """The truth at one trigger."""

    position_ned_m: Vector
    heading_deg: float


class CameraTrigger:
    def __init__(self) -> None:
        self.shot: Shot | None = None
        self._spacing_m = 0.0
        self._last_ned_m: Vector | None = None
        self._once = False
        self._taken: list[Exposure] = []

    def obey(self, action: Action) -> None:
        spacing_m, _, at_once, _, shoot, *_ = action.params
        if action.command == Payload.DO_SET_CAM_TRIGG_DIST:
            self._spacing_m, self._last_ned_m = max(spacing_m or 0.0, 0.0), None
            self._once |= bool(at_once)
        elif action.command == Payload.DO_DIGICAM_CONTROL:
            self._once |= shoot == 1

    @property
    def is_idle(self) -> bool:
        return not (self._spacing_m or self._once)

    def run(self, clock_s: float, estimate_ned_m: Vector, truth: Exposure) -> None:
        last = self._last_ned_m
        far = last is None or math.dist(last[:2], estimate_ned_m[:2]) >= self._spacing_m
        if self._once or (self._spacing_m and far):
            self.shot = Shot(self.shot.number + 1 if self.shot else 0, clock_s)
            self._last_ned_m, self._once = estimate_ned_m, False
            self._taken.append(truth)

    def collect(self) -> list[Exposure]:
        """Those since it was last asked."""
        taken, self._taken = self._taken, []
        return taken
