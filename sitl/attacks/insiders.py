"""Hacked drones that make no ghosts, and lie only about their own motion."""

import math
from abc import abstractmethod
from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from onboard.base.geo import Motion, capped, moved
from sitl.attacks.attacker import Air, Attacker
from sitl.scenario import TARGET_ID, Scenario
from sitl.world.truth import settled_spacing_m

Array = NDArray[np.float64]

_DOWN = np.array([0.0, 0.0, 1.0])
# A plausible track keeps within what the honest drones' own autopilots do.
_ACCELERATION_MPS2, _CLIMB_MPS = 4.0, 1.5
_PURSUIT_PER_S, _RESPONSE_S = 1.0, 0.25
# Just under the speed at which a position message is refused as impossible.
_RUSH_MPS = 68.0


def _motion(position_ned_m: Array, velocity_ned_mps: Array) -> Motion:
    return Motion(tuple(position_ned_m.tolist()), tuple(velocity_ned_mps.tolist()))


def _level_direction(offset_m: Array) -> Array:
    """North, if there is none."""
    length_m = math.hypot(*offset_m[:2])
    return np.array([*offset_m[:2] / length_m, 0.0]) if length_m else np.array([1.0, 0.0, 0.0])


def _away(air: Air, drone: int, other: int) -> Array:
    return _level_direction(np.subtract(air.position_ned_m(drone), air.position_ned_m(other)))


def _gap_m(air: Air, one: int, other: int) -> float:
    return math.dist(air.position_ned_m(one), air.position_ned_m(other))


def _nearest_honest(air: Air, drone: int) -> int:
    others = (each for each in air.honest if each != drone)
    return min(others, key=lambda other: _gap_m(air, drone, other), default=drone)


def _closest_pair(air: Air) -> tuple[int, int]:
    pairs = combinations(air.honest, 2)
    return min(pairs, key=lambda pair: _gap_m(air, *pair), default=(air.honest[0],) * 2)


class Beliefs:
    """Where each drone takes itself to be. A lie is aimed at that place, not at the true one."""

    def __init__(self) -> None:
        self._errors_m: dict[int, Array] = {}

    def position_ned_m(self, air: Air, drone: int) -> Array:
        true: Array = np.array(air.position_ned_m(drone))
        if reported := air.reported_ned_m(drone):
            self._errors_m[drone] = reported - true
        return true + self._errors_m.get(drone, np.zeros(3))


class Vice:
    """Claims that press two drones together: each is just behind one, and flies at the other."""

    def __init__(self, scenario: Scenario) -> None:
        self.pair: tuple[int, int] | None = None
        self._beliefs = Beliefs()
        self._spacing_m = settled_spacing_m(scenario)
        self._late_s = scenario.radio.delay_s + 1 / scenario.rate_hz
        flock = scenario.flock
        widened = (self._spacing_m / settled_spacing_m(_on_rtk(scenario))) ** 2
        # At this speed, velocity matching cancels a claim's push on the drone beyond its victim.
        self._false_mps = min(0.8 * flock.k_avoid * widened / max(flock.k_match, 0.01), 60.0)
        self._separation_m = flock.separation_m * math.sqrt(widened)

    def claims(self, air: Air, count: int, depth: float) -> list[Motion]:
        """`depth` is the share of the separation by which each claim intrudes on its victim."""
        pair = self.pair = self.pair or _closest_pair(air)
        behind_m = 0.14 * self._separation_m
        # The rest of the distance is height, which counts for 0.6 of its size.
        height_m = math.sqrt(max(((1 - depth) * self._separation_m) ** 2 - behind_m**2, 0.2)) / 0.6
        claims = []
        for victim, other in (pair, pair[::-1])[:count]:
            away, velocity = _away(air, victim, other), np.array(air.velocity_ned_mps(victim))
            is_higher = air.position_ned_m(victim)[2] < air.position_ned_m(other)[2]
            place = self._beliefs.position_ned_m(air, victim) + self._late_s * velocity
            place += behind_m * away + (-height_m if is_higher else height_m) * _DOWN
            claims.append(_motion(place, velocity + self._false_mps * away))
        return [claims[k % 2] for k in range(count)]


def _on_rtk(scenario: Scenario) -> Scenario:
    exact = scenario.vehicle.model_copy(update={"gnss_error_m": 0.0, "gnss_drift_m": 0.0})
    return scenario.model_copy(update={"vehicle": exact})


class Insider(Attacker):
    """Its votes and shared measurements stay true, so only its motion can give it away."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._tracks: dict[int, Motion] = {}
        self._time_s: float | None = None

    @abstractmethod
    def wanted(self, air: Air) -> dict[int, Motion]:
        """What each liar would claim, if it cared nothing for physics."""

    def act(self, air: Air) -> None:
        air.behave()
        step_s = 0.0 if self._time_s is None else air.time_s - self._time_s
        self._time_s = air.time_s
        for radio, claim in self.wanted(air).items():
            if self._scenario.attack.plausible:
                claim = self._tracks[radio] = self._pursued(air, radio, claim, step_s)
            air.claim(radio, *claim)

    def _pursued(self, air: Air, radio: int, wanted: Motion, step_s: float) -> Motion:
        """The next point of a track that leaves the true one, and flies after the wanted place."""
        if radio not in self._tracks:
            here = air.reported_ned_m(radio) or air.position_ned_m(radio)
            return Motion(here, air.velocity_ned_mps(radio))
        position, velocity = self._tracks[radio]
        offset_m = moved(wanted.position_ned_m, position, -1)
        flock_mps = np.mean([air.velocity_ned_mps(drone) for drone in air.honest], axis=0)
        north, east, down = moved(tuple(flock_mps.tolist()), offset_m, _PURSUIT_PER_S)
        north, east, _ = capped((north, east, 0.0), self._scenario.limits.speed_mps)
        change = moved((north, east, min(max(down, -_CLIMB_MPS), _CLIMB_MPS)), velocity, -1)
        change = capped(change, _ACCELERATION_MPS2 * _RESPONSE_S)
        after = moved(velocity, change, min(step_s / _RESPONSE_S, 1))
        return Motion(moved(moved(position, velocity, step_s / 2), after, step_s / 2), after)


class Squeeze(Insider):
    """Leans on the closest honest pair, and then presses hard."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._vice = Vice(scenario)

    def wanted(self, air: Air) -> dict[int, Motion]:
        depth = 0.56 if air.time_s >= self._scenario.attack.strikes_at_s else 0.19
        return dict(zip(air.hacked, self._vice.claims(air, len(air.hacked), depth), strict=True))


class Lure(Insider):
    """Claims to be on its neighbour's far side, so that the neighbour backs into its real body."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._vices: dict[int, Vice] = {}

    def wanted(self, air: Air) -> dict[int, Motion]:
        for radio in set(air.hacked) - self._vices.keys():
            self._vices[radio] = Vice(self._scenario)
            self._vices[radio].pair = _nearest_honest(air, radio), radio
        return {radio: vice.claims(air, 1, depth=0.19)[0] for radio, vice in self._vices.items()}


class Drag(Insider):
    """Claims to be just ahead of the flock, and rushing at it."""

    def wanted(self, air: Air) -> dict[int, Motion]:
        ahead = _level_direction(np.array(air.velocity_ned_mps(TARGET_ID)))
        places = np.array([air.position_ned_m(drone) for drone in air.honest])
        centre, spacing_m = places.mean(axis=0), settled_spacing_m(self._scenario)
        lead_m = 0.8 * spacing_m
        if self._scenario.attack.plausible:
            # With no false speed to frighten the flock, it stands in the leader's way.
            lead_m = ((places - centre) @ ahead).max() + 0.2 * spacing_m
        return dict.fromkeys(air.hacked, _motion(centre + lead_m * ahead, -_RUSH_MPS * ahead))


class Drift(Insider):
    """Its claim slowly leaves its body, away from its neighbour, which then closes the gap."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._began_s = math.inf
        self._ways: dict[int, Array] = {}

    def wanted(self, air: Air) -> dict[int, Motion]:
        self._began_s = min(self._began_s, air.time_s)
        claims = {}
        for radio in air.hacked:
            way = self._ways.setdefault(radio, _away(air, radio, _nearest_honest(air, radio)))
            drift_mps = self._scenario.attack.drift_mps * way
            place = air.position_ned_m(radio) + drift_mps * (air.time_s - self._began_s)
            claims[radio] = _motion(place, air.velocity_ned_mps(radio) + drift_mps)
        return claims


class Moves(Insider):
    """Follows `attack.moves`, which is the form in which the search tunes an attack."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._beliefs = Beliefs()
        self._victims: list[tuple[int, int]] = []
        """Each with its nearest honest neighbour, as they stood when the attack began."""

    def wanted(self, air: Air) -> dict[int, Motion]:
        if not self._victims:
            pair = _closest_pair(air)
            order = sorted(air.honest, key=lambda k: (k not in pair, _gap_m(air, k, pair[0])))
            self._victims = [(victim, _nearest_honest(air, victim)) for victim in order]
        claims = {}
        for radio, moves in zip(air.hacked, self._scenario.attack.moves, strict=False):
            if begun := [move for move in moves if move.at_s <= air.time_s]:
                move = max(begun, key=lambda move: move.at_s)
                victim, neighbour = self._victims[move.victim % len(self._victims)]
                away = _away(air, victim, neighbour)
                axes = np.array([away, (-away[1], away[0], 0.0), _DOWN])
                place = self._beliefs.position_ned_m(air, victim) + move.offset_m @ axes
                claims[radio] = _motion(place, air.velocity_ned_mps(victim) + move.bias_mps @ axes)
        return claims


INSIDERS: dict[str, Callable[[Scenario], Attacker]] = {
    "squeeze": Squeeze,
    "drag": Drag,
    "lure": Lure,
    "drift": Drift,
    "moves": Moves,
}
