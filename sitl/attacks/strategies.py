"""When ghosts appear, under which identities, and where they claim to be."""

import cmath
import math
from collections.abc import Callable, Iterator

import numpy as np

from onboard.base.geo import ZERO, Motion, moved
from onboard.link.extension import Kind
from onboard.link.identity.proof import Record
from onboard.link.records.progress import decode_progress, encode_progress
from sitl.attacks.attacker import Air, Attacker
from sitl.attacks.insiders import INSIDERS, Vice
from sitl.scenario import LAST_GHOST_ID, TARGET_ID, Scenario

_CHURN_S = 1.0
_HERDING_MPS = 2.0
# Further ghosts on one drone fan out to either side by this much.
_FAN_RAD = 0.35
_WALL_HEIGHTS_M = (0.0, -2.0, 2.0)
_WALL_GAP_M = 3.0
_WALL_AHEAD_M = 6.0
# The spawner is itself again for this long before its names strike.
_PAUSE_S = 4.0
# Each is later than the one before, on a clock that wraps after 2**32 ms.
_CLOCKS_S = (1000.0, 1_432_000.0, 2_863_000.0)
_ACCUSE_S, _HURRY_AFTER_S, _HURRY_BY_S, _DEAF_AFTER_S = 4.0, 5.0, 30.0, 18.0


def bundled_attacker(scenario: Scenario) -> Attacker:
    kinds: dict[str, Callable[[Scenario], Attacker]] = {
        "names": Names,
        "clock": Clocks,
        "takeover": Takeover,
        **INSIDERS,
    }
    return kinds.get(scenario.attack.strategy, Ghosts)(scenario)


class Ghosts(Attacker):
    """`herd`, `wall`, `churn`, `blink` and `hop`. Ghost `k` belongs to spawner `k % spawners`."""

    def __init__(self, scenario: Scenario) -> None:
        self._attack = scenario.attack
        self._count = scenario.attack.spawners * scenario.attack.ghosts_each
        self._spare_ids = range(scenario.drones + 1, LAST_GHOST_ID + 1)
        self._forward = cmath.exp(1j * math.radians(scenario.target.heading_deg))
        self._walls = 0
        self._wall: tuple[complex, complex] | None = None

    def act(self, air: Air) -> None:
        attack = self._attack
        since_s = air.time_s - attack.start_s
        resting = since_s % (attack.burst_s + attack.rest_s) >= attack.burst_s
        if attack.strategy == "blink" and resting:
            air.behave()
            return
        heading = complex(*air.velocity_ned_mps(TARGET_ID)[:2])
        self._forward = heading / abs(heading) if heading else self._forward
        if attack.strategy == "wall":
            claims, generation = self._wall_ahead(air), self._walls
        else:
            claims = self._herd(air)
            generation = int(since_s / _CHURN_S) if attack.strategy == "churn" else 0
        first, spare = generation * self._count, self._spare_ids
        turn = int(since_s / attack.turn_s + 1e-6)
        for k, claim in enumerate(claims):
            if self._is_on_air(k // attack.spawners + 1, turn):
                air.ghost(self._radio(air, k, turn), spare[(first + k) % len(spare)], *claim)
        if attack.evasion != "none":
            for spawner in air.spawners:
                air.set_power(spawner, 0 if self._is_on_air(0, turn) else -math.inf)

    def _is_on_air(self, rank: int, turn: int) -> bool:
        """Rank 0 is a spawner's own id, and its ghosts count from 1."""
        match self._attack.evasion:
            case "trickle":
                return rank <= turn + 1
            case "turns":
                return rank == turn % (self._attack.ghosts_each + 1)
            case "vanish":
                return rank > 0
        return True

    def _radio(self, air: Air, ghost: int, turn: int) -> int:
        """With `hop`, a ghost moves between two radios, so that its mean pattern is neither's."""
        spawner = air.spawners[ghost % len(air.spawners)]
        if self._attack.strategy != "hop":
            return spawner
        # Each ghost has a blend of its own, or the ghosts of one spawner would match each other.
        rank, others = ghost // len(air.spawners), [k for k in air.hacked if k != spawner]
        share = 0.5 - 0.15 * (rank // max(len(others), 1) % 3)
        is_away = math.floor((turn + 1) * share) > math.floor(turn * share)
        return others[rank % len(others)] if is_away and others else spawner

    def _herd(self, air: Air) -> list[Motion]:
        """Shadow each honest drone on the target's side, as if about to fly into it."""
        positions = [air.position_ned_m(drone) for drone in air.honest]
        velocities = [air.velocity_ned_mps(drone) for drone in air.honest]
        centre = sum(complex(*position[:2]) for position in positions) / len(positions)
        away = centre - complex(*air.position_ned_m(TARGET_ID)[:2]) - 3 * self._forward
        away = away / abs(away) if away else -self._forward
        claims = []
        for k in range(self._count):
            rank, victim = divmod(k, len(positions))
            fan = _FAN_RAD * ((rank + 1) // 2 % 4) * (-1) ** rank
            offset = -away * cmath.rect(self._attack.standoff_m, fan)
            place = complex(*positions[victim][:2]) + offset
            velocity = complex(*velocities[victim][:2]) + _HERDING_MPS * away
            position = (place.real, place.imag, positions[victim][2])
            claims.append(Motion(position, (velocity.real, velocity.imag, 0.0)))
        return claims

    def _wall_ahead(self, air: Air) -> list[Motion]:
        """Stand across the path. Once the flock is through, a new wall goes up ahead of it."""
        places = np.array([complex(*air.position_ned_m(drone)[:2]) for drone in air.honest])
        if self._wall is None or ((places - self._wall[0]) / self._wall[1]).real.min() > 0:
            lead_m = ((places - places.mean()) / self._forward).real.max() + _WALL_AHEAD_M
            self._walls += self._wall is not None
            self._wall = (complex(places.mean() + lead_m * self._forward), self._forward)
        centre, forward = self._wall
        columns = math.ceil(self._count / len(_WALL_HEIGHTS_M))
        claims = []
        for k in range(self._count):
            row, column = divmod(k, columns)
            place = centre + 1j * forward * _WALL_GAP_M * (column - (columns - 1) / 2)
            down_m = air.position_ned_m(TARGET_ID)[2] + _WALL_HEIGHTS_M[row]
            claims.append(Motion((place.real, place.imag, down_m), ZERO))
        return claims


def _ghost_ids(scenario: Scenario, rank: int) -> range:
    """Those of one spawner."""
    first = scenario.drones + 1 + rank * scenario.attack.ghosts_each
    return range(first, first + scenario.attack.ghosts_each)


class Names(Attacker):
    """A radio wears one name at a time, so that each is vetted. Then all shadow one drone."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._began_s = math.inf

    def act(self, air: Air) -> None:
        self._began_s = min(self._began_s, air.time_s)
        strike_s = self._scenario.attack.strikes_at_s
        done = (air.time_s - self._began_s) / max(strike_s - _PAUSE_S - self._began_s, 1e-9)
        wearing = done < 1 and air.time_s < strike_s
        for rank, radio in enumerate(air.spawners):
            names = _ghost_ids(self._scenario, rank)
            air.set_power(radio, -math.inf if wearing else 0)
            if wearing:
                motion = air.position_ned_m(radio), air.velocity_ned_mps(radio)
                air.ghost(radio, names[int(done * len(names))], *motion)
            elif air.time_s >= strike_s:
                ahead = moved(air.position_ned_m(air.honest[0]), (1, 0, 0), 1)
                closing = moved(air.velocity_ned_mps(air.honest[0]), (-1, 0, 0), 2 * _HERDING_MPS)
                for name in names:
                    air.ghost(radio, name, ahead, closing)


class Clocks(Attacker):
    """Ghosts whose boot clock goes round wait above the flock, and then squeeze two drones."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._vice = Vice(scenario)
        self._rounds = 0

    def act(self, air: Air) -> None:
        air.behave()
        self._rounds += 1
        radios = {
            ghost: radio
            for rank, radio in enumerate(air.spawners)
            for ghost in _ghost_ids(self._scenario, rank)
        }
        struck_s = air.time_s - self._scenario.attack.strikes_at_s
        claims = self._claims(air, len(radios), struck_s)
        for k, ((ghost, radio), claim) in enumerate(zip(radios.items(), claims, strict=True)):
            power_db = 6 * math.sin(air.time_s * (2.1 + 0.83 * k) + 2 * k)
            air.ghost(radio, ghost, *claim, power_db, _CLOCKS_S[self._rounds % len(_CLOCKS_S)])
            self._speak(air, ghost, {*air.hacked, *radios}, struck_s)

    def _claims(self, air: Air, count: int, struck_s: float) -> list[Motion]:
        return _overhead(air, count) if struck_s < 0 else self._vice.claims(air, count, depth=0.4)

    def _speak(self, air: Air, ghost: int, allies: set[int], struck_s: float) -> None:
        air.vote(ghost, {*allies, *air.honest})
        air.edit(ghost, _without_signals)


class Takeover(Clocks):
    """The same ghosts vote one drone out, say that the path began sooner, and then hear nobody."""

    def _claims(self, air: Air, count: int, struck_s: float) -> list[Motion]:
        return _overhead(air, count)

    def _speak(self, air: Air, ghost: int, allies: set[int], struck_s: float) -> None:
        def hurried(records: list[Record]) -> Iterator[Record]:
            for kind, body in _without_signals(records):
                if kind != Kind.PROGRESS:
                    yield kind, body
                elif struck_s > _HURRY_AFTER_S:
                    begun_ms = round(1000 * max(air.time_s + _HURRY_BY_S, 0))
                    yield (
                        kind,
                        encode_progress(decode_progress(body)._replace(begun_ms=begun_ms))[2:],
                    )

        heard = allies if struck_s > _DEAF_AFTER_S else {*allies, *air.honest}
        accused = air.honest[:1] if 0 < struck_s < _ACCUSE_S else []
        air.vote(ghost, heard.difference(accused), heard)
        air.edit(ghost, hurried)


def _overhead(air: Air, count: int) -> list[Motion]:
    centre = tuple(np.mean([air.position_ned_m(drone) for drone in air.honest], axis=0).tolist())
    velocity = air.velocity_ned_mps(TARGET_ID)
    places = (moved(centre, (math.cos(k), math.sin(k), -1.5), 8) for k in range(count))
    return [Motion(place, velocity) for place in places]


def _without_signals(records: list[Record]) -> list[Record]:
    return [(kind, body) for kind, body in records if kind != Kind.SIGNALS]
