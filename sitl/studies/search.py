"""Tunes the lies of hacked drones about their own motion, to make one flight as bad as it gets."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from onboard.errors import InputError
from sitl.scenario import Scenario, defence_of, load_scenario
from sitl.studies.draws import as_overrides, sim_command
from sitl.studies.journal import Flight, Journal, Summary, scalars
from sitl.studies.options import Count, Flown
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result
from sitl.world.truth import settled_spacing_m
from sitl.world.verdict import OUT_OF_REACH

Goal = Literal["pair", "target", "stray"]

# The figure that each goal is judged by, and its sign in what the optimiser makes small.
_FIGURES: dict[Goal, tuple[str, int]] = {
    "pair": ("guarded_gap_m", 1),
    "target": ("max_error_m", -1),
    "stray": ("stray_m", -1),
}
# The optimiser's numbers run from -1 to 1. It starts at 0, where a liar claims its victim's place.
_FIRST_STEP = 0.35
_POPULATION = 8
_MOST_BIAS_MPS = 45.0
_SHOWN = ("goal", "flight", "figure_m", "worst_m", "failure_kinds")


class SearchOptions(Flown):
    scenario: str = Field("insider", description="a file, or the name of a bundled scenario")
    goal: tuple[Goal, ...] = Field(
        ("pair", "target"),
        description="press a `pair` together, pull the flock off its `target`, or make one `stray`",
    )
    trials: Count = Field(96, description="flights for each goal, all on one seed")
    liars: int | None = Field(None, ge=1, description="hacked drones (default: a third)")
    moves: int = Field(2, ge=1, le=20, description="places that each liar claims in turn")
    plausible: bool = Field(True, description="claim only tracks that a drone could fly")
    defence: str | None = Field(
        None, description="crowd, paper, solo, none, oracle, or your own rule as module:Class"
    )


def search(options: SearchOptions, pool: Pool) -> Result:
    """an optimiser tunes what insiders claim of their own motion, to make a flight fail"""
    goals = [goal for goal in get_args(Goal) if goal in options.goal]
    journal = Journal(pool, len(goals) * options.trials)
    rows = [row for goal in goals for row in _search(options, goal, journal)]
    findings: dict[str, Any] = {"flights": len(rows), "failed": sum(r["failed"] for r in rows)}
    for goal in goals:
        sign = _FIGURES[goal][1]
        worst = min((r for r in rows if r["goal"] == goal), key=lambda r: sign * r["figure_m"])
        findings[f"{goal}_m"] = worst["figure_m"]
        findings[f"{goal}_failures"] = [worst["failures"]] if worst["failures"] else []
        findings[f"{goal}_flight"] = [worst["command"]]
    chart = Chart("flight", "worst_m", panels="goal")
    return Result("The worst that the search has found so far", rows, chart, findings, _SHOWN)


def _search(options: SearchOptions, goal: Goal, journal: Journal) -> Iterator[dict[str, Any]]:
    """CMA-ES, which needs no gradient and copes with a rough objective."""
    from cmaes import CMA

    defence, chosen = defence_of(options.defence)
    size, overrides_for = _attacks(options, goal, [*chosen, *options.set])
    bounds = np.tile([-1.0, 1.0], (size, 1))
    optimiser = CMA(
        np.zeros(size), _FIRST_STEP, bounds, seed=options.seed % 2**32, population_size=_POPULATION
    )
    (figure, sign), least = _FIGURES[goal], math.inf
    for flown in range(0, options.trials, _POPULATION):
        tries = [optimiser.ask() for _ in range(min(_POPULATION, options.trials - flown))]
        overrides = list(map(overrides_for, tries))
        scenarios = [load_scenario(options.scenario, each) for each in overrides]
        summaries = journal.summaries([Flight(each, options.seed, defence) for each in scenarios])
        costs = []
        for each, summary in zip(overrides, summaries, strict=True):
            costs.append(sign * _figure_m(summary, figure))
            least = min(least, costs[-1])
            yield {
                "goal": goal,
                "flight": flown + len(costs),
                "figure_m": summary[figure],
                "worst_m": sign * least,
                "failed": bool(set(summary["failure_kinds"]) - OUT_OF_REACH.keys()),
                **scalars(summary),
                "command": sim_command(options.seed, each, options.scenario, defence),
            }
        if len(tries) == _POPULATION:
            optimiser.tell(list(zip(tries, costs, strict=True)))


def _figure_m(summary: Summary, figure: str) -> float:
    if summary[figure] is None:
        raise InputError(f"--goal: this scenario's flights have no {figure} to make worse")
    return float(summary[figure])


def _attacks(
    options: SearchOptions, goal: Goal, fixed: list[str]
) -> tuple[int, Callable[[NDArray[np.float64]], list[str]]]:
    """How many numbers an attack has, and the overrides that they stand for."""
    scenario = load_scenario(options.scenario, ["attack.spawners=0", "attack.hidden=0", *fixed])
    liars = _liars(options, scenario)
    start_s, reach_m = max(scenario.attack.start_s, 0), settled_spacing_m(scenario)
    if start_s >= scenario.duration_s:
        raise InputError("attack.start_s: expected before the end, duration_s")
    shape = (liars, options.moves, 3 if options.plausible else 5)

    def move(liar: int, turn: int, numbers: list[float]) -> dict[str, Any]:
        bias_mps = [round(x * _MOST_BIAS_MPS, 1) for x in numbers[3:]]
        return {
            "at_s": round(start_s + (scenario.duration_s - start_s) * turn / options.moves, 2),
            "victim": {"pair": liar % 2, "target": liar, "stray": 0}[goal],
            "offset_m": [round(x * reach_m, 2) for x in numbers[:3]],
        } | ({"bias_mps": [*bias_mps, 0]} if bias_mps else {})

    def overrides(numbers: NDArray[np.float64]) -> list[str]:
        moves = [
            [move(liar, turn, each) for turn, each in enumerate(turns)]
            for liar, turns in enumerate(numbers.reshape(shape).tolist())
        ]
        attack: dict[str, object] = {
            "spawners": 0,
            "hidden": liars,
            "plugin": None,
            "strategy": "moves",
        }
        attack |= {"plausible": options.plausible, "moves": moves}
        return [*fixed, *as_overrides({f"attack.{key}": value for key, value in attack.items()})]

    return math.prod(shape), overrides


def _liars(options: SearchOptions, scenario: Scenario) -> int:
    fixed = scenario.attack.spawners + scenario.attack.hidden
    liars = options.liars or fixed or max(scenario.drones // 3, 1)
    if liars > scenario.drones - 2:
        raise InputError(f"--liars: expected two of the {scenario.drones} drones to stay honest")
    return liars
