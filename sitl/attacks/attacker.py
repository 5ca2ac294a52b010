"""The base class of an attacker, and what it can see and do in one round."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.geo import LocalFrame, Motion, Origin, Vector
from onboard.base.plugins import load_plugin
from onboard.errors import InputError
from onboard.link import frames, telemetry
from onboard.link.identity.proof import Record
from onboard.link.idset import IdSet
from sitl.scenario import TARGET_ID
from sitl.world.truth import Truth

# Beyond what a MAVLink position can carry, or a radio can do.
_FURTHEST_M, _FASTEST_MPS, _LATEST_S = 1e6, 327.0, 1e15
_SILENT_DB, _LOUDEST_DB = -200.0, 40.0

Antenna = Callable[[float], float]
"""From a bearing in degrees, clockwise from north, to a gain in dB."""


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
    pattern_db: NDArray[np.float64] | None


class Ghost(NamedTuple):
    radio: int
    motion: Motion
    power_db: float
    pattern_db: NDArray[np.float64] | None


class Script(NamedTuple):
    """What one identity is to say in one round. None leaves a part as it would be."""

    motion: Motion | None = None
    clock_s: float | None = None
    trusted: IdSet | None = None
    heard: IdSet | None = None
    offsets_db: Mapping[int, float] | None = None
    edit: Callable[[list[Record]], Iterable[Record]] | None = None


@dataclass(slots=True)
class Deeds:
    """What the attackers have asked for in one round."""

    sent: list[Sent] = field(default_factory=list)
    ghosts: dict[int, Ghost] = field(default_factory=dict)
    power_db: dict[int, float] = field(default_factory=dict)
    scripts: dict[int, Script] = field(default_factory=dict)
    """For the hacked drones under their own keys."""
    ghost_scripts: dict[int, Script] = field(default_factory=dict)
    behaving: bool = False


class Setting(NamedTuple):
    """What stays the same throughout a run."""

    origin: Origin
    fleet_key: bytes | None
    honest: list[int]
    hacked: list[int]
    spawners: list[int]
    own_keys: Mapping[int, bytes]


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

    def reported_ned_m(self, id: int) -> Vector | None:
        """The position in this round's datagram, with its receiver's error. None without one."""
        for _, message_id, payload, _ in frames.FrameReader().frames_in(self.datagram(id)):
            if message_id == frames.POSITION:
                try:
                    return LocalFrame(self.origin).to_ned(*telemetry.decode_position(payload)[1:4])
                except telemetry.MalformedError:
                    break
        return None

    def own_key(self, radio: int) -> bytes:
        """A hacked drone's private Ed25519 key, to prove what `send` sends."""
        return self._setting.own_keys[self._hacked(radio)]

    def send(
        self,
        radio: int,
        datagram: bytes,
        power_db: float = 0,
        early: bool = False,
        antenna: Antenna | None = None,
    ) -> None:
        """Any bytes, from a hacked drone's radio. `early` ones arrive before the honest traffic."""
        if not isinstance(datagram, bytes | bytearray | memoryview):
            raise InputError(f"air.send: expected bytes, got {type(datagram).__name__}")
        radio, power_db = self._hacked(radio), _power(power_db)
        if datagram:
            pattern_db = self._pattern_db(radio, antenna)
            self._deeds.sent.append(Sent(radio, bytes(datagram), power_db, bool(early), pattern_db))

    def ghost(
        self,
        radio: int,
        id: int,
        position_ned_m: Sequence[float],
        velocity_ned_mps: Sequence[float],
        power_db: float = 0,
        clock_s: float | None = None,
        antenna: Antenna | None = None,
    ) -> None:
        """A well-formed ghost for this round, with a key of its own, that tells `attack.lies`."""
        (id,), radio = _ids("air.ghost", [id]), self._hacked(radio)
        motion = _motion("air.ghost", position_ned_m, velocity_ned_mps)
        pattern_db = self._pattern_db(radio, antenna)
        self._deeds.ghosts[id] = Ghost(radio, motion, _power(power_db), pattern_db)
        self._deeds.ghost_scripts[id] = Script(motion, _clock("air.ghost", clock_s))

    def claim(
        self,
        radio: int,
        position_ned_m: Sequence[float],
        velocity_ned_mps: Sequence[float],
        clock_s: float | None = None,
    ) -> None:
        """In this round the hacked drone reports this motion, under its own id and key."""
        motion, scripts = (
            _motion("air.claim", position_ned_m, velocity_ned_mps),
            self._deeds.scripts,
        )
        script = scripts.get(self._hacked(radio), Script())
        scripts[int(radio)] = script._replace(motion=motion, clock_s=_clock("air.claim", clock_s))

    def vote(self, id: int, trusted: Collection[int], heard: Collection[int] | None = None) -> None:
        """In this round a hacked drone or a ghost vouches for these, and accuses all others."""
        scripts = self._scripts_of("air.vote", id)
        scripts[id] = scripts[id]._replace(
            trusted=_ids("air.vote", trusted),
            heard=None if heard is None else _ids("air.vote", heard),
        )

    def share(self, id: int, offsets_db: Mapping[int, float]) -> None:
        """In this round it shares what its radio measured, plus an offset for each of these ids."""
        scripts = self._scripts_of("air.share", id)
        offsets = {each: _power(offsets_db[each]) for each in _ids("air.share", offsets_db)}
        scripts[id] = scripts[id]._replace(offsets_db=offsets)

    def edit(self, id: int, change: Callable[[list[Record]], Iterable[Record]]) -> None:
        """`change` takes its records of this round as (kind, body), and returns those to sign."""
        scripts = self._scripts_of("air.edit", id)
        scripts[id] = scripts[id]._replace(edit=change)

    def set_power(self, radio: int, power_db: float) -> None:
        """The offset of a hacked drone's own frames, until it is set again. −55 dB silences it."""
        self._deeds.power_db[self._hacked(radio)] = _power(power_db)

    def behave(self) -> None:
        """In this round the hacked drones tell no lie but those that were asked for here."""
        self._deeds.behaving = True

    def _scripts_of(self, method: str, id: int) -> dict[int, Script]:
        if id in self._deeds.ghost_scripts:
            return self._deeds.ghost_scripts
        if id not in self._setting.hacked:
            raise InputError(
                f"{method}: expected one of the hacked drones {self._setting.hacked}, "
                f"or a ghost already made in this round, got {id!r}"
            )
        self._deeds.scripts.setdefault(int(id), Script())
        return self._deeds.scripts

    def _pattern_db(self, radio: int, antenna: Antenna | None) -> NDArray[np.float64] | None:
        """The gain towards each drone."""
        if antenna is None:
            return None
        north_m, east_m, _ = (self._truth.positions_ned_m - self.position_ned_m(radio)).T
        bearings_deg = np.degrees(np.arctan2(east_m, north_m)) % 360
        return np.array([_power(antenna(bearing)) for bearing in bearings_deg.tolist()])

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
        raise InputError("air: a power or gain in dB is not a number")
    return min(max(float(power_db), _SILENT_DB), _LOUDEST_DB)


def _clock(method: str, clock_s: float | None) -> float | None:
    if clock_s is not None and not abs(clock_s) < _LATEST_S:
        raise InputError(f"{method}: expected clock_s within ±{_LATEST_S:g}, got {clock_s!r}")
    return None if clock_s is None else float(clock_s)


def _ids(method: str, ids: Iterable[int]) -> IdSet:
    ids = list(ids)
    for id in ids:
        if id not in range(1, 256):
            raise InputError(f"{method}: expected an id from 1 to 255, got {id!r}")
    return frozenset(map(int, ids))


def _motion(method: str, position: Sequence[float], velocity: Sequence[float]) -> Motion:
    def vector(name: str, values: Sequence[float], limit: float) -> Vector:
        if len(values) != 3 or not all(abs(value) <= limit for value in values):
            raise InputError(f"{method}: expected {name} as three numbers within ±{limit:g}")
        return float(values[0]), float(values[1]), float(values[2])

    return Motion(
        vector("position_ned_m", position, _FURTHEST_M),
        vector("velocity_ned_mps", velocity, _FASTEST_MPS),
    )


def load_attacker(name: str) -> Attacker:
    return load_plugin("attack.plugin", name, Attacker)
