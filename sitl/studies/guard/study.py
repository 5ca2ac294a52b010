"""`crowdvet study guard`."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

from pydantic import Field

from sitl.studies.guard.draw import draw
from sitl.studies.guard.encounter import DEAD_PROCESS_M, Flight, Outcome, Weakness
from sitl.studies.options import Count, Seeded
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result

_BATCH = 100
_SEEDS_APART = 1_000_000
_MOST_LISTED = 20


class GuardOptions(Seeded):
    trials: Count = Field(1000, description="encounters")
    weaken: Weakness = Field("none", description="a part of the guard to leave out")


def _fly(seeds: range, weakness: Weakness) -> list[Outcome]:
    return [Flight(draw(seed), weakness).fly() for seed in seeds]


def guard(options: GuardOptions, pool: Pool) -> Result:
    """Test the guard's promise against hostile controllers, liars, delay, wind and silences."""
    first = options.seed * _SEEDS_APART
    seeds = range(first, first + options.trials)
    tasks = [
        partial(_fly, seeds[k : k + _BATCH], options.weaken) for k in range(0, len(seeds), _BATCH)
    ]
    outcomes = [each for batch in pool.run("encounters", tasks) for each in batch]
    by_event = defaultdict(list)
    for seed, outcome in zip(seeds, outcomes, strict=True):
        by_event[draw(seed).event].append(outcome)
    worst = sorted(zip(outcomes, seeds, strict=True), key=lambda each: each[0].margin_m)
    violated = [
        f"encounter {seed}: drones {each.pair[0]} and {each.pair[1]} are {-each.margin_m:.2f} m "
        f"too close at {each.time_s:.1f} s"
        for each, seed in worst[:_MOST_LISTED]
        if each.margin_m < 0
    ]
    return Result(
        "Two honest drones keep flock.separation_m less 0.5 m",
        [{"event": event, **_figures(each)} for event, each in sorted(by_event.items())],
        Chart("event", "margin_m"),
        _figures(outcomes) | _dead_processes(outcomes) | {"violated": violated},
    )


def _dead_processes(outcomes: list[Outcome]) -> dict[str, Any]:
    """With liars too, where nothing is promised."""
    gaps_m = [each.dead_process_m for each in outcomes if each.dead_process_m < math.inf]
    return {
        "dead_processes": len(gaps_m),
        "passed_under_2_m": sum(gap_m < DEAD_PROCESS_M for gap_m in gaps_m),
        "closest_to_a_dead_process_m": round(min(gaps_m), 3) if gaps_m else None,
    }


def _figures(outcomes: list[Outcome]) -> dict[str, Any]:
    return {
        "encounters": len(outcomes),
        "violations": sum(each.margin_m < 0 for each in outcomes),
        "closest_m": round(min(each.closest_m for each in outcomes), 3),
        "margin_m": round(min(each.margin_m for each in outcomes), 3),
    }
