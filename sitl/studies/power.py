"""A random search for a pattern of transmit power that gets past the shared RSSI scorer."""

from itertools import product
from typing import Any

from pydantic import Field

from sitl.scenario import load_scenario
from sitl.studies.draws import BASE_SCENARIO, Dice, as_overrides, sim_command
from sitl.studies.journal import Flight, Journal, Summary
from sitl.studies.options import Count, Flown
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result

# Consecutive seeds take these in turn, so that 48 flights cover them all: the strategy, the
# shadowing in dB, whether there are hidden liars, and the kind of power.
_CASES = list(
    product(("herd", "wall", "churn", "blink"), (2.5, 8), (0, 1), ("offset", "jitter", "wander"))
)
# The flock is up to speed by then, and the flight covers two of `blink`'s bursts.
_ATTACK_S, _DURATION_S = 5, 20
_SHOWN = ("attack.strategy", "observations.shadowing_db", "radio.loss", "attack.hidden")
_FIGURES = ("detection_s", "ghosts_trusted", "wrongly_rejected", "max_error_m", "honest_gap_m")


class PowerOptions(Flown):
    trials: Count = Field(48, description="flights, on consecutive seeds")
    drones: int = Field(13, ge=4, le=50, description="a quarter of them, up to 3, are spawners")
    hidden: int = Field(2, ge=0, le=10, description="hidden liars, in half of the flights")


def draw(options: PowerOptions, seed: int) -> dict[str, Any]:
    """One flight's keys. The ends of each range come up as often as all that lies between."""
    dice = Dice(seed)
    strategy, shadowing_db, has_liars, kind = _CASES[seed % len(_CASES)]

    def between(low: float, high: float) -> float:
        return dice.one_of(low, high) if dice.chance(0.5) else dice.number(low, high)

    return {
        "drones": options.drones,
        "duration_s": _DURATION_S,
        "observations.model": "rssi",
        "observations.shadowing_db": shadowing_db,
        "radio.loss": between(0, 0.2),
        "attack.start_s": _ATTACK_S,
        "attack.spawners": min(options.drones // 4, 3),
        "attack.hidden": options.hidden * has_liars,
        "attack.strategy": strategy,
        "attack.power": {"kind": kind, "db": between(1, 10), "over_s": between(0.3, 5)},
    }


def _overrides(options: PowerOptions, seed: int) -> list[str]:
    return [*as_overrides(draw(options, seed)), *options.set]


def _row(options: PowerOptions, summary: Summary) -> dict[str, Any]:
    seed, keys = summary["seed"], draw(options, summary["seed"])
    shown = {key.partition(".")[2]: keys[key] for key in _SHOWN}
    return {"seed": seed, **shown, **keys["attack.power"], **{k: summary[k] for k in _FIGURES}}


def power(options: PowerOptions, pool: Pool) -> Result:
    """ghosts that vary their transmit power, against modelled RSSI"""
    seeds = range(options.seed, options.seed + options.trials)
    flights = [Flight(load_scenario(BASE_SCENARIO, _overrides(options, s)), s) for s in seeds]
    rows = [_row(options, each) for each in Journal(pool, len(flights)).summaries(flights)]
    times_s = [row["detection_s"] for row in rows if row["detection_s"] is not None]
    worst = max(rows, key=_harm)
    findings = {
        "flights": len(rows),
        "ghosts_trusted": sum(row["ghosts_trusted"] for row in rows),
        "never_rejected": len(rows) - len(times_s),
        "slowest_rejection_s": max(times_s, default=None),
        "most_wrongly_rejected": max(row["wrongly_rejected"] for row in rows),
        "max_error_m": max(row["max_error_m"] for row in rows),
        "strongest": [sim_command(worst["seed"], _overrides(options, worst["seed"]))],
    }
    chart = Chart("seed", "detection_s", "strategy")
    return Result("How long each attack's spawners stayed trusted", rows, chart, findings)


def _harm(row: dict[str, Any]) -> tuple[int, bool, float]:
    return row["ghosts_trusted"], row["detection_s"] is None, row["detection_s"] or 0
