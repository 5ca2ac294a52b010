"""What is really so. No agent sees any of this."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.geo import Motion
from onboard.control.reynolds import closest_pair_m
from onboard.flight.spacing import widening
from onboard.mission.paths import on_path
from onboard.route.track import Trajectory
from onboard.route.zones import Zones
from sitl.scenario import Scenario
from sitl.world.faults import Faults

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_LATE_AWAY_M = 40.0


class Orders(NamedTuple):
    """What the operator's commands amount to by now."""

    landing: frozenset[int] = frozenset()
    """The ids that ought to be coming down."""
    arrived: bool = False
    """The target has come to the end of its route or transit."""
    zones: Zones | None = None
    track: Trajectory | None = None
    reach_m: float = 0.0
    """How far from the target a formation has its outermost place."""


class Truth(NamedTuple):
    """One instant. Row `i` is the drone with system id `i + 1`."""

    time_s: float
    unix_s: float
    positions_ned_m: NDArray[np.float64]
    velocities_ned_mps: NDArray[np.float64]
    target: Motion
    excused: frozenset[int] = frozenset()
    """The ids that the operator has sent somewhere else than the target, or home to land."""
    orders: Orders = Orders()
    attitudes_rad: NDArray[np.float64] | None = None
    """Roll, pitch and yaw. Without them, every drone is level and faces north."""


def target_at(scenario: Scenario, path_s: float) -> Motion:
    """The point that the flock should centre on: at its own height, above the target."""
    position, velocity = on_path(scenario.target, path_s)
    return Motion((*position[:2], -scenario.flock.height_m), velocity)


def settled_spacing_m(scenario: Scenario) -> float:
    """About how far apart the gains keep neighbours."""
    flock = scenario.flock
    return 1.3 * closest_pair_m(flock) * widening(flock, scenario.vehicle.accuracy_m)


class Cast:
    """Where each drone starts, which of them will be hacked, and which have a working radio."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        count, attack = scenario.drones, scenario.attack
        apart_m = scenario.vehicle.spacing_m or settled_spacing_m(scenario)
        forward = np.exp(1j * math.radians(scenario.target.heading_deg))
        turns = np.arange(count) * _GOLDEN_ANGLE + rng.uniform(0, 2 * math.pi)
        places = 0.6 * apart_m * np.sqrt(np.arange(count) + 0.5) * np.exp(1j * turns)
        places += 0.05 * apart_m * (rng.uniform(-1, 1, count) + 1j * rng.uniform(-1, 1, count))
        places = rng.permutation(places - places.mean() - scenario.vehicle.behind_m * forward)
        self.faults = Faults(scenario)
        self.late = self.faults.active(-math.inf, "late")
        # They wait on an arc to the left of the path, since a circle turns to the right.
        arc = np.exp(-2j * apart_m / _LATE_AWAY_M * (self.late.cumsum() - 1))
        places = np.where(self.late, -1j * forward * _LATE_AWAY_M * arc, places)
        self.starts_m: list[tuple[float, float]] = [(z.real, z.imag) for z in places.tolist()]

        front_first = (-(places / forward).real).argsort()
        order = front_first if attack.pick == "front" else rng.permutation(count)
        self.spawners = np.isin(np.arange(count), order[: attack.spawners])
        self.hacked = np.isin(np.arange(count), order[: attack.spawners + attack.hidden])
        self._attack_s = attack.start_s

    def honest(self, time_s: float) -> NDArray[np.bool_]:
        return ~self.hacked | (time_s < self._attack_s)

    def sends(self, time_s: float) -> NDArray[np.bool_]:
        return ~self.faults.active(time_s, "radio", "mute", "process", "late")

    def hears(self, time_s: float) -> NDArray[np.bool_]:
        """From the other drones."""
        return ~self.faults.active(time_s, "radio", "deaf", "process", "late")

    def hears_ground(self, time_s: float) -> NDArray[np.bool_]:
        """In a live run, a late drone must hear the order to take off."""
        waiting = self.faults.active(time_s, "late") & (time_s >= 0)
        return ~self.faults.active(time_s, "radio", "deaf", "process") & ~waiting

    def roles(self, time_s: float) -> list[str]:
        hacked_as = np.where(self.spawners, "spawner", "hidden")
        return list(np.where(self.honest(time_s), "honest", hacked_as))
