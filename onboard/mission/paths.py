"""Scripted target paths."""

import math

from onboard.base.geo import ZERO, Motion
from onboard.settings.mission import PathSettings


def on_path(settings: PathSettings, time_s: float) -> Motion:
    """The target at ground level, `time_s` into its path. Before time 0 it waits at the origin."""
    if time_s <= 0 or settings.path in ("hover", "route"):
        return Motion(ZERO, ZERO)
    travelled_m = settings.speed_mps * time_s
    # In the path's own frame: forward, and to the right.
    place, direction = complex(travelled_m), complex(1)
    if settings.path == "circle":
        angle = travelled_m / settings.radius_m
        direction = complex(math.cos(angle), math.sin(angle))
        place = settings.radius_m * 1j * (1 - direction)
    elif settings.path == "zigzag":
        # Legs run 45° to either side. The first is half as long, to centre the pattern.
        legs, along_m = divmod(travelled_m + settings.leg_m / 2, settings.leg_m)
        side = -1 if legs % 2 else 1
        place = complex(travelled_m, side * (along_m - settings.leg_m / 2)) / math.sqrt(2)
        direction = complex(1, side) / math.sqrt(2)
    heading = math.radians(settings.heading_deg)
    turn = complex(math.cos(heading), math.sin(heading))
    place, velocity = place * turn, direction * turn * settings.speed_mps
    return Motion((place.real, place.imag, 0.0), (velocity.real, velocity.imag, 0.0))
