"""The paper's two flocking figures, flown by the agents in the simulator."""

import math
from contextlib import closing
from functools import partial
from typing import Any

from onboard.trust import convergence_range_m, recovery_window_s
from sitl.runs.simulation import Simulation
from sitl.scenario import Defence, Scenario, defence_of, load_scenario
from sitl.studies.options import Flown
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result


def convergence(options: Flown, pool: Pool) -> Result:
    """the flock closing on its target without an attack, beside the paper's formula"""
    settings = ["drones=10", "attack.spawners=0", "duration_s=12", *options.set]
    starts_m = (1.4, 5.0)
    scenarios = [load_scenario("paper", [*settings, f"vehicle.behind_m={m}"]) for m in starts_m]
    tasks = [partial(_errors_m, scenario, options.seed, None) for scenario in scenarios]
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


def flocking(options: Flown, pool: Pool) -> Result:
    """the paper's attack on 13 robots, with and without the defence"""
    keys = ["duration_s=20", *options.set]
    scenario = load_scenario("paper", keys)
    defences = dict.fromkeys([scenario.defence_name, "crowd", "paper", "none"])
    tasks = [
        partial(_errors_m, load_scenario("paper", [*keys, *chosen]), options.seed, defence)
        for defence, chosen in map(defence_of, defences)
    ]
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


def _errors_m(scenario: Scenario, seed: int, defence: Defence | None) -> list[float]:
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
