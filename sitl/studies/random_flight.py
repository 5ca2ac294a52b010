"""Draws one flight of the gauntlet, around the keys that the user has fixed."""

import cmath
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar, get_args

import yaml

from onboard.base.geo import LocalFrame
from onboard.errors import InputError
from onboard.mission import plans
from onboard.mission.planner import room_m
from onboard.settings.flight import SPACING_FOR
from sitl.scenario import Scenario, load_scenario, vehicle_settings
from sitl.scenario.attack import FalseSignals, Forgery, GhostStrategy, InsiderStrategy, Lie
from sitl.scenario.vehicles import FaultKind
from sitl.studies.draws import BASE_SCENARIO, Dice, as_overrides
from sitl.studies.random_survey import random_survey
from sitl.world.truth import settled_spacing_m
from sitl.world.verdict import STALLED_S

T = TypeVar("T")

_ATTEMPTS = 40
# A flight costs about the square of its fleet, and most failures need only a few drones.
_FLEETS = (4, 4, 4, 5, 5, 5, 6, 6, 7, 7, 7, 8, 10, 13)
# A flight goes on for this long after the last thing that happens in it: time enough to be
# thrown out of the convergence range, and to stay out for long enough to count.
_AFTERMATH_S = 15.0
# A drone in Return mode climbs, flies home, and comes down through the flock's height.
_RETURN_S = 30.0
# A route may use this share of the speed limit.
_SHARE_OF_SPEED = 0.75
# Faster routes are left to the long leg, on which they reach their speed.
_FASTEST_SURVEY_MPS = 8.0


class RandomFlight(NamedTuple):
    overrides: list[str]
    """Of the base scenario. They repeat the flight in `crowdvet sim`."""
    scenario: Scenario


def random_flight(seed: int, fixed: Sequence[str] = ()) -> RandomFlight:
    """`fixed` are overrides. If no draw suits them, the first complaint is raised."""
    complaints = []
    for attempt in range(_ATTEMPTS):
        try:
            return _Draw(Dice(seed, attempt), fixed).flight()
        except InputError as error:
            complaints.append(str(error))
        except (TypeError, ValueError, KeyError, ArithmeticError):
            # A fixed value of the wrong kind. The scenario's own check says so in better words.
            load_scenario(BASE_SCENARIO, fixed)
            if not fixed:
                raise
            complaints.append("no flight suits them")
    load_scenario(BASE_SCENARIO, ["attack.spawners=0", "drones=100", *fixed])
    raise InputError(f"--set {' '.join(fixed)}: {complaints[0].rpartition(' with ')[2][-300:]}")


def _leaves(key: str, value: object) -> Iterator[tuple[str, object]]:
    yield key, value
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)


class _Draw:
    def __init__(self, dice: Dice, fixed: Sequence[str]) -> None:
        self._dice = dice
        self._fixed: dict[str, Any] = {}
        self._last: list[str] = []
        """The user's overrides. A whole section is split, so that it keeps the rest of its draw."""
        self._keys: dict[str, Any] = {}
        for override in fixed:
            key, _, text = override.partition("=")
            value: object = text
            with suppress(yaml.YAMLError):
                value = yaml.safe_load(text)
            leaves = dict(_leaves(key.strip(), value))
            self._fixed |= leaves
            plain = {name: each for name, each in leaves.items() if not isinstance(each, dict)}
            self._last += as_overrides(plain) if isinstance(value, dict) else [override]
        self._quiet_s = 0.0
        """When the first fault or command may come. An attack may begin before."""
        self._route_s = 0.0
        self._end_s = _AFTERMATH_S

    def flight(self) -> RandomFlight:
        drones = self._fleet()
        self._mission(drones)
        self._conditions()
        self._attack(drones)
        self._faults(drones)
        self._commands(drones)
        self._set("duration_s", math.ceil(self._end_s))
        return RandomFlight(self._overrides(), self._scenario())

    def _set(self, key: str, drawn: T) -> T:
        """The key's value in this flight."""
        if key in self._fixed:
            fixed: T = self._fixed[key]
            return fixed
        self._keys[key] = drawn
        return drawn

    def _chosen(self, key: str) -> Any:
        return self._fixed.get(key, self._keys.get(key))

    def _overrides(self) -> list[str]:
        return [*as_overrides(self._keys), *self._last]

    def _scenario(self, *meanwhile: str) -> Scenario:
        """As drawn so far. `meanwhile` stands in for keys that are not complete yet."""
        return load_scenario(BASE_SCENARIO, [*self._overrides(), *meanwhile])

    def _moment_s(self, latest_s: float = 8.0) -> float:
        """When something happens. On a route, that is at any speed."""
        at_s = self._quiet_s + self._dice.number(1, max(latest_s, self._route_s - _AFTERMATH_S / 2))
        return round(min(at_s, self._fixed.get("duration_s", math.inf) / 2), 2)

    def _watch(self, until_s: float) -> None:
        self._end_s = max(self._end_s, until_s)

    def _fleet(self) -> int:
        dice, fixed = self._dice, self._fixed
        hacked = fixed.get("attack.spawners", 0) + fixed.get("attack.hidden", 0)
        drones = self._set("drones", max(dice.one_of(*_FLEETS), 3 * hacked + 1))
        self._set("attack.spawners", 0)
        is_wide = fixed.get("flock.separation_m", dice.one_of(2.5, 2.5, 6)) > 4
        if is_wide:
            for key, value in SPACING_FOR["gnss"].items():
                self._set(f"flock.{key}", value)
            # A drone that is cut off needs room to drop a layer.
            self._set("flock.height_m", 20)
            self._set("vehicle.gnss_error_m", dice.number(0, 0.8))
            self._set("vehicle.gnss_drift_m", dice.number(0, 0.8))
        elif dice.chance(0.3):
            self._set("vehicle.gnss_drift_m", dice.number(0, 0.6))
        if self._set("takeoff", dice.chance(0.12)):
            self._quiet_s = self._climb_s()
            self._watch(self._climb_s() + _AFTERMATH_S)
        return drones

    def _climb_s(self) -> float:
        return 8 + self._scenario().flock.height_m / 1.5

    def _mission(self, drones: int) -> None:
        dice, fixed = self._dice, self._fixed
        has_route = bool(fixed.get("target.plan") or fixed.get("target.route"))
        paths = ["hover", "line", "line", "circle", "zigzag"]
        paths += ["route", "route"] * (fixed.get("target.source") != "system")
        is_abreast = fixed.get("flock.formation") == "abreast" and "route" in paths
        paths = ["route"] if is_abreast else paths
        path = self._set("target.path", "route" if has_route else dice.one_of(*paths))
        top_mps = _SHARE_OF_SPEED * fixed.get("limits.speed_mps", 16 if path == "route" else 4)
        if path != "route":
            speed_mps = self._set("target.speed_mps", dice.number(top_mps / 3, top_mps))
            self._set("limits.speed_mps", max(round(speed_mps / _SHARE_OF_SPEED, 1), 4.5))
            self._set("target.heading_deg", dice.whole(0, 359))
            self._set("target.source", "system" if dice.chance(0.3) else "path")
            return
        # The top speed comes up often, since that is where the margins end.
        drawn_mps = min(dice.number(top_mps / 4, 1.2 * top_mps), top_mps)
        speed_mps = self._set("target.speed_mps", drawn_mps)
        limit_mps = self._set("limits.speed_mps", max(math.ceil(speed_mps / _SHARE_OF_SPEED), 4.5))
        self._set("vehicle.max_speed_mps", min(max(limit_mps, 12), 20))
        may_survey = "flock.formation" not in fixed and "flock.controller" not in fixed
        if not has_route and (
            is_abreast or (may_survey and speed_mps < _FASTEST_SURVEY_MPS and dice.chance(0.5))
        ):
            self._survey(drones, speed_mps)
        elif not has_route:
            self._route(drones, speed_mps)
        scenario = self._scenario()
        assert scenario.target.route
        settings = vehicle_settings(scenario, "none", 1, hacked=False)
        route = plans.fitted(scenario.target.route, settings, drones)
        self._route_s = plans.duration_s(route, settings)
        landing_s = self._landing_s() if route.ends_at_home else _AFTERMATH_S / 3
        self._watch(scenario.takeoff * self._climb_s() + self._route_s + landing_s)

    def _route(self, drones: int, speed_mps: float) -> None:
        """One leg that is just long enough to reach the speed. A slow route adds a turn."""
        dice = self._dice
        scenario = self._scenario("target.path=hover")
        heading = cmath.rect(1, dice.number(0, math.tau))
        places = [0j, heading * (speed_mps**2 / 0.7 + 2 * speed_mps)]
        if speed_mps < 7:
            places.append(places[1] + heading * cmath.rect(4 * speed_mps, dice.number(-3, 3)))
        frame, height_m = LocalFrame(scenario.origin), scenario.flock.height_m
        waypoints = [
            {
                "place_deg": [round(x, 7) for x in frame.to_global((z.real, z.imag, 0.0))[:2]],
                "height_m": height_m + (dice.whole(0, 6) if z else 0),
            }
            for z in places
        ]
        ends_at_home = speed_mps < 5 and dice.chance(0.5)
        self._set("target.transit_mps", min(speed_mps, 5))
        self._set(
            "target.route", {"waypoints": waypoints, "ends_at_home": ends_at_home, "drones": drones}
        )
        # The fence is as near as the planner allows.
        margin_m = max(scenario.fence.margin_m, room_m(scenario.flock, drones))
        self._set("fence.radius_m", math.ceil(max(map(abs, places)) + margin_m + 1))

    def _survey(self, drones: int, speed_mps: float) -> None:
        scenario = self._scenario("target.path=hover")
        waypoints, reach_m = random_survey(self._dice, scenario)
        self._set("flock.formation", "abreast")
        self._set("flock.heading", "track")
        self._set("target.transit_mps", min(speed_mps, 5))
        self._set("target.route", {"waypoints": waypoints, "drones": drones})
        margin_m = max(scenario.fence.margin_m, room_m(scenario.flock, drones))
        self._set("fence.radius_m", math.ceil(reach_m + margin_m + self._dice.one_of(1, 40)))

    def _landing_s(self) -> float:
        """Long enough to see a landing stall. A good one ends the flight much sooner."""
        self._set("until_landed", True)
        return 15 + self._scenario().flock.height_m / 0.8 + STALLED_S

    def _conditions(self) -> None:
        dice = self._dice
        models = ("bernoulli",) * 3 + ("rssi",) * 4 + ("uwb",)
        coin = self._fixed.get("attack.undetectable")
        model = self._set("observations.model", "bernoulli" if coin else dice.one_of(*models))
        self._set("radio.signed", dice.chance(0.5))
        self._set("radio.keys", dice.one_of("own", "own", "enrolled", "closed", "closed"))
        if dice.chance(0.7):
            self._set("radio.loss", dice.number(0, 0.4))
        if dice.chance(0.6):
            self._set("radio.delay_s", dice.one_of(0.05, 0.1, 0.6, dice.number(0, 0.6)))
        if dice.chance(0.4):
            self._set("radio.jitter_s", dice.number(0, 0.15))
        if dice.chance(0.15):
            # Wi-Fi's power saving. A stranger asleep in the mesh is reason enough to stand still.
            asleep = self._chosen("target.path") == "hover" and dice.chance(0.7)
            self._set("radio.held_s", 2.05 if asleep else dice.one_of(0.1, 0.2, 0.3))
        if dice.chance(0.3):
            self._set("radio.loss_run_s", dice.number(0.1, 1))
        if dice.chance(0.3):
            self._set("vehicle.clock_error_s", dice.number(0, 0.25))
            self._set("vehicle.drag_per_s", dice.number(0.15, 0.45))
        if model == "rssi" and dice.chance(0.5):
            self._set("observations.rician_spread_db", dice.number(2, 6))
            self._set("observations.asymmetry_db", dice.number(3, 7))
            self._set("observations.antenna_db", dice.number(1.5, 4))
            self._set("observations.compression_slope", dice.number(0.6, 1))
        if dice.chance(0.5):
            self._set("wind.speed_mps", dice.number(0, 8))
            self._set("wind.gust_mps", dice.number(0, 3))

    def _attack(self, drones: int) -> None:
        """Fewer than a third of the drones are hacked, as the threat model assumes."""
        dice, fixed = self._dice, self._fixed
        ghostly, inside = get_args(GhostStrategy), get_args(InsiderStrategy)
        is_closed = self._chosen("radio.keys") == "closed"
        is_inside = dice.chance(0.85 if is_closed else 0.3) or fixed.get("attack.spawners") == 0
        strategy = fixed.get("attack.strategy", dice.one_of(*(inside if is_inside else ghostly)))
        most = (drones - 1) // 3
        hacked = dice.one_of(most, dice.whole(min(most, 1), most))
        wanted = any(key.startswith("attack.") and value for key, value in fixed.items())
        # `attack.spawners=0` alone means no attack, as it does in a scenario.
        if not wanted and (dice.chance(0.2) or any(k.startswith("attack.") for k in fixed)):
            hacked = 0 if fixed.get("attack.spawners", 0) == 0 else hacked
        spawners = 0 if strategy in inside else dice.whole(min(hacked, 1), hacked)
        spawners = self._set(
            "attack.spawners", min(spawners, most - fixed.get("attack.hidden", 0)) if most else 0
        )
        if not spawners + self._set("attack.hidden", max(hacked - spawners, 0)):
            return
        self._set("attack.strategy", strategy)
        self._set("attack.pick", dice.one_of("random", "front"))
        start_s = self._start_s(strategy)
        if strategy in ("squeeze", "names", "clock", "takeover"):
            start_s = self._set("attack.strike_s", round(max(start_s + dice.number(3, 12), 2), 2))
        self._watch(
            max(start_s, self._quiet_s) + _AFTERMATH_S + 8 * (strategy in ("drag", "takeover"))
        )
        if strategy in inside:
            self._insiders(strategy, hacked, start_s)
        else:
            self._ghosts()
        if dice.chance(0.25):
            self._set("attack.forge", [kind for kind in get_args(Forgery) if dice.chance(0.5)])

    def _start_s(self, strategy: str) -> float:
        dice = self._dice
        if strategy == "names":
            hover_s = 4 + 6 * self._set("attack.ghosts_each", dice.whole(2, 4))
            return self._set("attack.start_s", -self._set("hover_s", hover_s + 4) + 4)
        early = dice.chance(0.6 if self._chosen("takeoff") else 0.25)
        return self._set("attack.start_s", -dice.number(1, 9) if early else self._moment_s())

    def _insiders(self, strategy: str, liars: int, start_s: float) -> None:
        dice = self._dice
        self._set("attack.plausible", dice.chance(0.5))
        self._set("attack.yields", strategy != "lure" and dice.chance(0.85))
        if strategy == "drift":
            self._set("attack.drift_mps", dice.number(0.1, 1.5))
        if strategy == "moves":
            reach_m = settled_spacing_m(self._scenario("attack.strategy=drift")) / 2

            def move(after_s: float) -> dict[str, Any]:
                return {
                    "at_s": round(start_s + after_s, 2),
                    "victim": dice.whole(0, 2),
                    "offset_m": [dice.number(-reach_m, reach_m) for _ in range(3)],
                    "bias_mps": [dice.number(-10, 10), dice.number(-10, 10), 0],
                }

            self._set("attack.moves", [[move(0), move(7)] for _ in range(max(liars, 1))])

    def _ghosts(self) -> None:
        dice = self._dice
        if "attack.ghosts_each" not in self._keys:
            self._set("attack.ghosts_each", dice.whole(1, 8))
        self._set("attack.lies", dice.one_of(*get_args(Lie)))
        self._set("attack.signals", dice.one_of(*get_args(FalseSignals)))
        if dice.chance(0.4):
            self._set("attack.evasion", dice.one_of("trickle", "turns", "vanish"))
        if self._chosen("observations.model") == "bernoulli":
            self._set("attack.undetectable", dice.chance(0.3))
            return
        if dice.chance(0.7):
            self._set("attack.power.kind", dice.one_of("offset", "jitter", "wander"))
            self._set("attack.power.db", dice.number(1, 10))
            self._set("attack.power.over_s", dice.number(0.3, 5))
        if dice.chance(0.3):
            self._set("attack.antenna_db", dice.number(1, 8))

    def _faults(self, drones: int) -> None:
        """Up to two on single drones, hacked or not, and now and then the whole link as well."""
        dice, faults = self._dice, list[dict[str, Any]]()
        # A drone that is off the air misses the order to take off, and is right to stay down.
        kinds = [k for k in get_args(FaultKind) if k != "late" or not self._chosen("takeoff")]
        for _ in range(dice.one_of(0, 0, 1, 1, 2)):
            kind = dice.one_of(*kinds)
            fault = {"kind": kind, "at_s": self._moment_s(), "drones": [dice.whole(1, drones)]}
            if kind in ("jump", "spoof"):
                fault["size_m"] = dice.number(1, 10)
            if kind == "spoof":
                fault["for_s"] = round(fault["size_m"] / dice.number(0.6, 2), 2)
            elif kind not in ("late", "battery") and dice.chance(0.5):
                fault["for_s"] = dice.number(0.5, 8)
            faults.append(fault)
        if dice.chance(0.12):
            # From 0.5 to 15 s, with short drops the likelier.
            for_s = round(0.5 * 30 ** dice.number(0, 1), 2)
            faults.append({"kind": "radio", "at_s": self._moment_s(), "for_s": for_s})
        self._set("faults", faults)
        for each in self._scenario().faults:
            # A drone that was left behind needs about as long again to catch up.
            away_s = (each.for_s or 0) * (1 if each.kind in ("spoof", "jump") else 2)
            lasting_s = _RETURN_S if each.kind in ("battery", "late") else _AFTERMATH_S
            self._watch(each.at_s + away_s + lasting_s)

    def _commands(self, drones: int) -> None:
        dice, commands, scenario = self._dice, list[dict[str, Any]](), self._scenario()
        if dice.chance(0.2):
            some = sorted(
                {dice.whole(1, drones) for _ in range(dice.whole(1, max(drones // 3, 1)))}
            )
            to = {"drones": some} if dice.chance(0.75) else {}
            commands.append({"at_s": self._moment_s(), "verb": "hold", **to})
            if dice.chance(0.6):
                again_s = round(commands[0]["at_s"] + dice.number(2, 6), 2)
                commands.append({"at_s": again_s, "verb": "start", **to})
        elif dice.chance(0.15) and not self._route_s:
            at_s = self._moment_s(5)
            commands.append({"at_s": at_s, "verb": "home"})
            target = scenario.target
            away_m = 0 if target.path == "hover" else target.speed_mps * at_s
            self._watch(at_s + 4 + away_m / target.transit_mps + self._landing_s())
        self._set("commands", commands)
        for command in self._scenario().commands:
            self._watch(command.at_s + _AFTERMATH_S)
