"""Random flights, to find the failures that nobody thought of."""

import math
from functools import partial
from typing import Any, get_args

from pydantic import Field

from sitl.runs.simulation import simulate
from sitl.scenario import load_scenario
from sitl.scenario.attack import AttackScenario, Forgery
from sitl.scenario.vehicles import FaultKind
from sitl.studies.draws import BASE_SCENARIO, Dice, as_overrides, sim_command
from sitl.studies.options import Count, Seeded
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result
from sitl.world.metrics import COLLISION_M

LOST_AFTER_S = 10.0
# Every flight goes on for this long after the last thing that happens in it: time enough to be
# thrown out of the convergence range, and to stay out for long enough to count.
_AFTERMATH_S = 15.0
# A drone in Return mode climbs, flies home, and comes down through the flock's height.
_RETURN_S = 30.0


class GauntletOptions(Seeded):
    trials: Count = Field(20, description="flights, on consecutive seeds")


def draw(seed: int) -> list[str]:
    """One flight, as overrides of the base scenario."""
    dice = Dice(seed)
    drones = dice.whole(4, 13)
    keys = {"drones": drones, **_conditions(dice)}
    keys |= _attack(dice, drones, keys["observations.model"])
    faults = keys["faults"] = _faults(dice, drones)
    ends_s = [keys.get("attack.start_s", 0) + _AFTERMATH_S, *map(_watched_until_s, faults)]
    keys["duration_s"] = math.ceil(max(ends_s))
    return as_overrides(keys)


def _conditions(dice: Dice) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "target.path": dice.one_of("hover", "line", "circle", "zigzag"),
        "target.speed_mps": dice.number(1, 3),
        "target.heading_deg": dice.whole(0, 359),
        "target.source": "system" if dice.chance(0.3) else "path",
        "observations.model": dice.one_of("bernoulli", "rssi"),
        "radio.signed": dice.chance(0.5),
        "radio.keys": dice.one_of("own", "own", "enrolled", "closed"),
    }
    if dice.chance(0.7):
        keys |= {"radio.loss": dice.number(0, 0.4), "radio.delay_s": dice.one_of(0, 0.05, 0.1)}
    if dice.chance(0.5):
        keys |= {"wind.speed_mps": dice.number(0, 8), "wind.gust_mps": dice.number(0, 3)}
    if dice.chance(0.3):
        keys["vehicle.gnss_drift_m"] = dice.number(0, 0.6)
    return keys


def _attack(dice: Dice, drones: int, observations: str) -> dict[str, Any]:
    """Fewer than a third of the drones are hacked, as the threat model assumes."""
    if dice.chance(0.2):
        return {"attack.spawners": 0}
    hacked = dice.whole(1, (drones - 1) // 3)
    spawners = dice.whole(1, hacked) if dice.chance(0.85) else 0
    keys: dict[str, Any] = {
        "attack.start_s": dice.number(1, 8),
        "attack.spawners": spawners,
        "attack.hidden": hacked - spawners,
        "attack.ghosts_each": dice.whole(1, 8),
        "attack.strategy": dice.one_of(*_choices("strategy")),
        "attack.lies": dice.one_of(*_choices("lies")),
        "attack.signals": dice.one_of(*_choices("signals")),
        "attack.evasion": dice.one_of(*_choices("evasion")) if dice.chance(0.4) else "none",
        "attack.pick": dice.one_of("random", "front"),
    }
    if dice.chance(0.5):
        keys["attack.forge"] = [kind for kind in get_args(Forgery) if dice.chance(0.5)]
    if observations == "bernoulli":
        keys["attack.undetectable"] = dice.chance(0.3)
    elif dice.chance(0.7):
        keys["attack.power"] = {
            "kind": dice.one_of("offset", "jitter", "wander"),
            "db": dice.number(1, 10),
            "over_s": dice.number(0.3, 5),
        }
    return keys


def _choices(attack_key: str) -> tuple[str, ...]:
    return get_args(AttackScenario.model_fields[attack_key].annotation)


def _faults(dice: Dice, drones: int) -> list[dict[str, Any]]:
    """Up to two on single drones, hacked or not, and now and then the whole link as well."""
    faults = []
    for _ in range(dice.one_of(0, 1, 1, 2, 2)):
        kind = dice.one_of(*get_args(FaultKind))
        fault = {"kind": kind, "at_s": dice.number(1, 8), "drones": [dice.whole(1, drones)]}
        if kind == "jump":
            fault["size_m"] = dice.number(1, 10)
        if kind not in ("late", "battery") and dice.chance(0.5):
            fault["for_s"] = dice.number(0.5, 8)
        faults.append(fault)
    if dice.chance(0.15):
        # From 0.5 to 30 s, with short drops the likelier.
        for_s = round(0.5 * 60 ** dice.number(0, 1), 2)
        faults.append({"kind": "radio", "at_s": dice.number(1, 8), "for_s": for_s})
    return faults


def _watched_until_s(fault: dict[str, Any]) -> float:
    # A drone that was left behind needs about as long again to catch up.
    away_s = 2 * fault.get("for_s", 0)
    lasting_s = _RETURN_S if fault["kind"] in ("battery", "late") else _AFTERMATH_S
    return float(fault["at_s"] + away_s + lasting_s)


def fly(seed: int) -> dict[str, Any]:
    scenario = load_scenario(BASE_SCENARIO, draw(seed))
    summary = simulate(scenario, seed)
    gaps_m = [summary[key] for key in ("honest_gap_m", "hacked_gap_m") if summary[key] is not None]
    return {
        "seed": seed,
        "drones": scenario.drones,
        "observations": scenario.observations.model,
        "faults": " ".join(fault.kind for fault in scenario.faults),
        "closest_m": min(gaps_m),
        "off_target_s": summary["off_target_s"],
        "collision": min(gaps_m) < COLLISION_M,
        "target_lost": summary["off_target_s"] >= LOST_AFTER_S,
    }


def gauntlet(options: GauntletOptions, pool: Pool) -> Result:
    """random fleets, weather, faults and attacks, in search of a collision or a lost target"""
    seeds = range(options.seed, options.seed + options.trials)
    rows = list(pool.run("flights", [partial(fly, seed) for seed in seeds]))
    findings = {
        "flights": len(rows),
        "collisions": sum(row["collision"] for row in rows),
        "targets_lost": sum(row["target_lost"] for row in rows),
        "closest_m": min(row["closest_m"] for row in rows),
        "bad_flights": [
            sim_command(row["seed"], draw(row["seed"]))
            for row in rows
            if row["collision"] or row["target_lost"]
        ],
    }
    chart = Chart("seed", "closest_m", "observations")
    return Result("The closest pair with an honest drone in it", rows, chart, findings)
