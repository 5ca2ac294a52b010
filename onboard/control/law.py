"""Runs the flocking law, which is Reynolds's unless `flock.controller` names the user's own."""

import math
from collections.abc import Sequence
from numbers import Real

from onboard.base.geo import ZERO, Vector
from onboard.base.plugins import load_plugin
from onboard.control.controller import Body, Controller, View
from onboard.control.reynolds import Reynolds
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings


def is_defended(settings: VehicleSettings) -> bool:
    """An open fleet that vets nobody is the paper's baseline. It takes every claim at its word."""
    return settings.trust.defence != "none" or settings.link.closed


class Law:
    def __init__(self, settings: VehicleSettings) -> None:
        flock = settings.flock
        self._reynolds = Reynolds(flock, bounded=is_defended(settings))
        self._own = load_controller(flock.controller) if flock.controller else None
        self.fault: str | None = None
        """What the user's controller did wrong. It is not asked again in this flight."""

    def velocity(self, view: View, flock: FlockSettings, others: Sequence[Body]) -> Vector:
        """`flock` has this round's gains. `others` push too, in Reynolds's law alone."""
        if self._own is None:
            self._reynolds.flock = flock
            return self._reynolds.velocity(view._replace(neighbours=[*view.neighbours, *others]))
        try:
            return _as_velocity(self._own.velocity(view))
        except (Exception, SystemExit) as error:
            self.fault = f"{flock.controller}: {type(error).__name__}: {error}"
            return ZERO


def _as_velocity(answer: object) -> Vector:
    try:
        north, east, down = answer  # type: ignore[misc]
        parts = (north, east, down)  # type: ignore[has-type]
    except (TypeError, ValueError):
        parts = None
    if parts is None or not all(isinstance(part, Real) and math.isfinite(part) for part in parts):
        raise ValueError(f"expected north, east and down as finite numbers, got {answer!r:.60}")
    return float(parts[0]), float(parts[1]), float(parts[2])


def load_controller(name: str) -> Controller:
    return load_plugin("flock.controller", name, Controller)
