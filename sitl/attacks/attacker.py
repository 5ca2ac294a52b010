"""The base class of an attacker, and what it can see and do in one round."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from onboard.base.geo import Motion, Origin, Vector
from onboard.base.plugins import load_plugin
from onboard.errors import InputError
from sitl.scenario import TARGET_ID
from sitl.world.truth import Truth

# Beyond what a MAVLink position can carry, or a radio can do.
_FURTHEST_M, _FASTEST_MPS = 1e6, 327.0
_LOUDEST_DB = 40.0


class Attacker(ABC):
    """Name a subclass in a scenario's `attack.plugin`. It is built once, with no arguments."""

    @abstractmethod
    def act(self, air: "Air") -> None:
        """Called in every round from `attack.start_s`. A ghost lasts for that round."""


class Sent(NamedTuple):
    radio: int
    datagram: bytes
    power_db: float
    early: bool


class Ghost(NamedTuple):
    radio: int
    motion: Motion
    power_db: float


@dataclass(slots=True)
class Deeds:
    """What the attackers have asked for in one round."""

    sent: list[Sent] = field(default_factory=list)
    ghosts: dict[int, Ghost] = field(default_factory=dict)
    power_db: dict[int, float] = field(default_factory=dict)
    behaving: bool = False


class Setting(NamedTuple):
    """What stays the same throughout a run."""

    origin: Origin
    fleet_key: bytes | None
    honest: list[int]
    hacked: list[int]
    spawners: list[int]


class Air:
    """Drones are named by system id, and the target is 254."""

    def __init__(
        self, setting: Setting, truth: Truth, datagram_of: Callable[[int], bytes], deeds: Deeds
    ) -> None:
        self.time_s = truth.time_s
        self.unix_s = truth.unix_s
        self.origin = setting.origin
        self.fleet_key = setting.fleet_key
        self.honest = list(setting.honest)
        self.hacked = list(setting.hacked)
        self.spawners = list(setting.spawners)
        """Those of `hacked` that the scenario counts as spawners."""
        self._setting = setting
        self._truth = truth
        self._datagram_of = datagram_of
        self._deeds = deeds

    def position_ned_m(self, id: int) -> Vector:
        return self._motion(id).position_ned_m

    def velocity_ned_mps(self, id: int) -> Vector:
        return self._motion(id).velocity_ned_mps

    def datagram(self, id: int) -> bytes:
        """The bytes that it sends in this round. They may be empty."""
        self._motion(id)
        return self._datagram_of(id)

    def send(self, radio: int, datagram: bytes, power_db: float = 0, early: bool = False) -> None:
        """Any bytes, from a hacked drone's radio. `early` ones arrive before the honest traffic."""
        if not isinstance(datagram, bytes | bytearray | memoryview):
            raise InputError(f"air.send: expected bytes, got {type(datagram).__name__}")
        sent = Sent(self._hacked(radio), bytes(datagram), _power(power_db), bool(early))
        if sent.datagram:
            self._deeds.sent.append(sent)

    def ghost(
        self,
        radio: int,
        id: int,
        position_ned_m: Sequence[float],
        velocity_ned_mps: Sequence[float],
        power_db: float = 0,
    ) -> None:
        """A well-formed ghost for this round, with a key of its own, that tells `attack.lies`."""
        if id not in range(1, 256):
            raise InputError(f"air.ghost: expected an id from 1 to 255, got {id!r}")
        position = _vector("position_ned_m", position_ned_m, _FURTHEST_M)
        velocity = _vector("velocity_ned_mps", velocity_ned_mps, _FASTEST_MPS)
        ghost = Ghost(self._hacked(radio), Motion(position, velocity), _power(power_db))
        self._deeds.ghosts[int(id)] = ghost

    def set_power(self, radio: int, power_db: float) -> None:
        """The offset of a hacked drone's own frames, until it is set again. −55 dB silences it."""
        self._deeds.power_db[self._hacked(radio)] = _power(power_db)

    def behave(self) -> None:
        """In this round the hacked drones tell the truth."""
        self._deeds.behaving = True

    def _motion(self, id: int) -> Motion:
        if id == TARGET_ID:
            return self._truth.target
        if id not in range(1, len(self._truth.positions_ned_m) + 1):
            raise InputError(f"air: {id!r} is neither a drone nor the target, {TARGET_ID}")
        truth, row = self._truth, int(id) - 1
        position, velocity = truth.positions_ned_m[row], truth.velocities_ned_mps[row]
        return Motion(tuple(position.tolist()), tuple(velocity.tolist()))

    def _hacked(self, radio: int) -> int:
        if radio not in self._setting.hacked:
            raise InputError(f"air: expected the radio of one of {self.hacked}, got {radio!r}")
        return int(radio)


def _power(power_db: float) -> float:
    if math.isnan(power_db):
        raise InputError("air: power_db is not a number")
    return min(float(power_db), _LOUDEST_DB)


def _vector(name: str, values: Sequence[float], limit: float) -> Vector:
    if len(values) != 3 or not all(abs(value) <= limit for value in values):
        raise InputError(f"air.ghost: expected {name} as three numbers within ±{limit:g}")
    return float(values[0]), float(values[1]), float(values[2])


def load_attacker(name: str) -> Attacker:
    return load_plugin("attack.plugin", name, Attacker)
