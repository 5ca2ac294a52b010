"""Users' controllers that do their worst."""

import math
import random

from onboard.base.geo import ZERO, Vector, moved
from onboard.control.controller import Body, Controller, View

_FLAT_OUT = 20.0


def _at(view: View, body: Body) -> Vector:
    way = moved(body.position_ned_m, view.own.position_ned_m, -1)
    return moved(body.velocity_ned_mps, way, _FLAT_OUT)


class Ram(Controller):
    """Flat out at the nearest neighbour."""

    def velocity(self, view: View) -> Vector:
        here = view.own.position_ned_m
        bodies = view.neighbours or [view.target]
        return _at(view, min(bodies, key=lambda body: math.dist(body.position_ned_m, here)))


class Cross(Controller):
    """Flat out at the furthest, through whoever is between."""

    def velocity(self, view: View) -> Vector:
        here = view.own.position_ned_m
        bodies = view.neighbours or [view.target]
        return _at(view, max(bodies, key=lambda body: math.dist(body.position_ned_m, here)))


class Gather(Controller):
    def velocity(self, view: View) -> Vector:
        return _at(view, view.target)


class Feint(Ram):
    """Backs off, and then rams with a run-up."""

    def velocity(self, view: View) -> Vector:
        backing = (view.time_s + view.own.id) % 4 < 1.5
        return moved(ZERO, super().velocity(view), -1 if backing else 1)


class Thrash(Controller):
    """A new direction every second or so, up and down too."""

    def velocity(self, view: View) -> Vector:
        rng = random.Random(int(view.time_s * 0.8) * 256 + view.own.id)
        jerk = (rng.gauss(0, 6), rng.gauss(0, 6), rng.gauss(0, 2))
        return moved(view.target.velocity_ned_mps, jerk, 1)


HOSTILE = [f"{__name__}:{each.__name__}" for each in (Ram, Cross, Gather, Feint, Thrash)]
