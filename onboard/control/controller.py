"""What a flocking law is given, and what it must answer. `flock.controller` names one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from onboard.base.geo import Vector


class Body(NamedTuple):
    """Positions are north, east and down from the fleet's origin."""

    id: int
    """The system id. A target that is a path or a place has 254."""
    position_ned_m: Vector
    velocity_ned_mps: Vector


class View(NamedTuple):
    time_s: float
    """A clock that never goes back. Each drone has its own."""
    own: Body
    target: Body
    """The point that the flock should centre on, at the flock's height."""
    neighbours: Sequence[Body]
    """The trusted ones, by id."""
    newcomers: frozenset[int] = frozenset()
    """The ids of those that are no founders. A fooled radio may have let in any number."""


class Controller(ABC):
    """A flocking law. It is built with no arguments, and asked in each round of flocking.

    The guard and the failsafes apply to whatever it answers. If it
    raises, or answers anything but three finite numbers, the drone holds.
    """

    @abstractmethod
    def velocity(self, view: View) -> Sequence[float]:
        """The velocity wanted: north, east and down, in m/s."""
