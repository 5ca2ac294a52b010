"""The studies that fly the agents in the simulator."""

import math
from contextlib import closing
from functools import partial
from itertools import product
from typing import Any

from pydantic import Field

from onboard.errors import InputError
from onboard.trust import convergence_range_m, recovery_window_s
from sitl.runs.simulation import Simulation, simulate
from sitl.scenario import Defence, Scenario, load_scenario
from sitl.studies import estimates
from sitl.studies.options import Count, Seeded
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result

_FIGURES = (
    "max_error_m",
    "settled_error_m",
    "honest_gap_m",
    "hacked_gap_m",
    "collision",
    "honest_held",
    "detection_s",
    "ghosts_trusted",
    "wrongly_rejected",
    "fram_correct",
)
_MOST_FLIGHTS = 1_000_000


def convergence(options: Seeded, pool: Pool) -> Result:
    """the flock closing on its target without an attack, beside the paper's formula"""
    settings = ["drones=10", "attack.spawners=0", "duration_s=6"]
    starts_m = (1.4, 5.0)
    scenarios = [load_scenario("paper", [*settings, f"vehicle.behind_m={m}"]) for m in starts_m]
    tasks = [partial(_errors_m, scenario, options.seed, "crowd") for scenario in scenarios]
    rows = []
    for scenario, flown in zip(scenarios, pool.run("flights", tasks), strict=True):
        curves = {"flown": flown, "formula": _formula_m(scenario, flown[0], len(flown))}
        for name, errors_m in curves.items():
            labels = {"start_m": scenario.vehicle.behind_m, "curve": name}
            rows += _curve(scenario, labels, errors_m)
    findings = {
        "settled_error_m": round(flown[-1], 3),
        "predicted_m": round(scenario.target.speed_mps / scenario.flock.k_ref, 3),
    }
    title = "Distance from the centre of 10 robots to a target moving at 2 m/s"
    return Result(title, rows, Chart("time_s", "error_m", "curve", "start_m"), findings)


def _formula_m(scenario: Scenario, start_m: float, rounds: int) -> list[float]:
    """The paper's difference equation for the flock's centre, with its speed limit."""
    errors_m = [start_m]
    while len(errors_m) < rounds:
        speed_mps = min(scenario.flock.k_ref * errors_m[-1], scenario.limits.speed_mps)
        errors_m.append(errors_m[-1] + (scenario.target.speed_mps - speed_mps) / scenario.rate_hz)
    return errors_m


def flocking(options: Seeded, pool: Pool) -> Result:
    """the paper's attack on 13 robots, with and without the defence"""
    scenario = load_scenario("paper", ["duration_s=20"])
    defences: tuple[Defence, ...] = ("crowd", "paper", "none")
    tasks = [partial(_errors_m, scenario, options.seed, defence) for defence in defences]
    speed_mps, k_ref = scenario.limits.speed_mps, scenario.flock.k_ref
    range_m = convergence_range_m(speed_mps, k_ref)
    window_s = recovery_window_s(speed_mps, scenario.target.speed_mps, k_ref)
    findings = {"convergence_range_m": range_m, "window_s": round(window_s, 3)}
    rows = []
    for defence, errors_m in zip(defences, pool.run("flights", tasks), strict=True):
        rows += _curve(scenario, {"curve": defence}, errors_m)
        attacked_m = errors_m[math.ceil(scenario.attack.start_s * scenario.rate_hz) :]
        findings[f"{defence}_max_error_m"] = round(max(attacked_m), 3)
    rows += _curve(scenario, {"curve": "convergence range"}, [range_m] * len(errors_m))
    title = f"Distance to the target, with an attack from {scenario.attack.start_s:g} s"
    return Result(title, rows, Chart("time_s", "error_m", "curve"), findings)


def _errors_m(scenario: Scenario, seed: int, defence: Defence) -> list[float]:
    """From the honest drones' centroid to the target, in each round from time 0."""
    errors_m = []
    with closing(Simulation(scenario, seed, defence)) as simulation:
        while not simulation.finished:
            flocking = simulation.time_s >= 0
            simulation.step()
            if flocking:
                errors_m.append(simulation.world.metrics.error_m)
    return errors_m


def _curve(
    scenario: Scenario, labels: dict[str, Any], errors_m: list[float]
) -> list[dict[str, Any]]:
    return [
        labels | {"time_s": round(step / scenario.rate_hz, 3), "error_m": round(error_m, 4)}
        for step, error_m in enumerate(errors_m)
    ]


class SweepOptions(Seeded):
    scenario: str = Field(description="a file, or the name of a bundled scenario")
    vary: tuple[str, ...] = Field(
        (), description="a key and its values, such as radio.loss=0,0.2,0.4; repeat for a grid"
    )
    set: tuple[str, ...] = Field((), description="override a scenario key in every run")
    defence: tuple[Defence, ...] | None = Field(
        None, description="the defences to compare (default: the scenario's)"
    )
    trials: Count = Field(5, description="flights for each point, on consecutive seeds")


def sweep(options: SweepOptions, pool: Pool) -> Result:
    """any scenario over seeds and settings"""
    grid = _grid(options.vary)
    if math.prod(map(len, grid.values())) * options.trials > _MOST_FLIGHTS:
        raise InputError(f"--vary and --trials: expected at most {_MOST_FLIGHTS:,} flights")
    # Every point is loaded first, so a bad value stops the sweep before any flight.
    points = []
    for values in product(*grid.values()):
        labels = dict(zip(grid, values, strict=True))
        overrides = [*options.set, *(f"{key}={value}" for key, value in labels.items())]
        scenario = load_scenario(options.scenario, overrides)
        points += [(labels, scenario, d) for d in options.defence or [scenario.trust.defence]]
    seeds = range(options.seed, options.seed + options.trials)
    tasks = [partial(simulate, s, seed, defence) for _, s, defence in points for seed in seeds]
    summaries = pool.run("flights", tasks)
    rows = []
    for labels, _, defence in points:
        flights = [next(summaries) for _ in seeds]
        rows += [labels | {"defence": defence} | _across(flights, figure) for figure in _FIGURES]
    return _charted(f"{options.scenario}, {options.trials} seeds", rows, list(grid))


def _across(flights: list[dict[str, Any]], figure: str) -> dict[str, Any]:
    """`flights` counts those that had the figure: an undetected attack has no detection time."""
    values = [float(flight[figure]) for flight in flights if flight[figure] is not None]
    extremes = {"min": min(values, default=None), "max": max(values, default=None)}
    return {"figure": figure, "flights": len(values)} | estimates.mean("mean", values) | extremes


def _charted(title: str, rows: list[dict[str, Any]], keys: list[str]) -> Result:
    if len(keys) < 2:
        chart = Chart(keys[0], "mean", "defence", "figure") if keys else None
        return Result(title, rows, chart or Chart("defence", "mean", panels="figure"))
    for row in rows:
        row["series"] = ", ".join([row["defence"], *(f"{key}={row[key]}" for key in keys[1:])])
    return Result(title, rows, Chart(keys[0], "mean", "series", "figure"))


def _grid(varied: tuple[str, ...]) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for text in varied:
        key, _, listed = text.partition("=")
        values = [value.strip() for value in listed.split(",")]
        if not all(values) or len(set(values)) < len(values):
            raise InputError(f"--vary {text}: expected distinct values, as in radio.loss=0,0.2,0.4")
        if key in grid:
            raise InputError(f"--vary {key}: given twice")
        grid[key] = values
    return grid
