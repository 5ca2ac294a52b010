"""Random flights, to find the failures that nobody thought of."""

from collections import Counter
from typing import Any

from pydantic import Field

from sitl.scenario import defence_of
from sitl.studies import estimates
from sitl.studies.draws import sim_command
from sitl.studies.journal import Flight, Journal, Summary, scalars
from sitl.studies.options import Count, Flown
from sitl.studies.pool import Pool
from sitl.studies.random_flight import random_flight
from sitl.studies.result import Chart, Result
from sitl.world.metrics import COLLISION_M
from sitl.world.verdict import OUT_OF_REACH

_SHOWN = ("seed", "drones", "path", "attack", "faults", "guarded_gap_m", "failure_kinds")


class GauntletOptions(Flown):
    trials: Count = Field(20, description="flights, on consecutive seeds")
    defence: str | None = Field(
        None, description="crowd, paper, solo, none, oracle, or your own rule as module:Class"
    )


def gauntlet(options: GauntletOptions, pool: Pool) -> Result:
    """random fleets, missions, links, faults and attacks, each with a verdict"""
    defence, chosen = defence_of(options.defence)
    seeds = range(options.seed, options.seed + options.trials)
    draws = [random_flight(seed, [*chosen, *options.set]) for seed in seeds]
    flights = [Flight(d.scenario, seed, defence) for d, seed in zip(draws, seeds, strict=True)]
    summaries = Journal(pool, len(flights), survives_crashes=True).summaries(flights)
    rows = list(map(_row, flights, summaries))
    for row, draw in zip(rows, draws, strict=True):
        row["command"] = sim_command(row["seed"], draw.overrides, defence=defence)
    failed = [row for row in rows if row["failed"]]
    beyond = [row for row in rows if row["out_of_reach"]]

    def least(key: str) -> float | None:
        return min((row[key] for row in rows if row.get(key) is not None), default=None)

    findings = {
        "flights": len(rows),
        "failed": len(failed),
        **estimates.rate("failed_share", len(failed), len(rows)),
        "collisions": sum(row["collision"] for row in rows),
        "targets_lost": sum(row["target_lost"] for row in rows),
        "out_of_reach": len(beyond),
        "by_kind": dict(Counter(kind for row in rows for kind in row["failure_kinds"].split())),
        "closest_m": least("closest_m"),
        "guarded_gap_m": least("guarded_gap_m"),
        "bad_flights": [row["command"] for row in failed],
        "out_of_reach_flights": [row["command"] for row in beyond if not row["failed"]],
    }
    chart = Chart("seed", "guarded_gap_m", "observations")
    return Result("The closest pair that crowdvet answers for", rows, chart, findings, _SHOWN)


def _row(flight: Flight, summary: Summary) -> dict[str, Any]:
    scenario, kinds = flight.scenario, set(summary["failure_kinds"])
    attack, guarded_m = scenario.attack, summary.get("guarded_gap_m")
    gaps_m = [summary.get(key) for key in ("honest_gap_m", "hacked_gap_m")]
    own = {
        "seed": flight.seed,
        "drones": scenario.drones,
        "observations": scenario.observations.model,
        "faults": " ".join(fault.kind for fault in scenario.faults),
        # Unlike the summary's, these two leave out a pair of hacked drones.
        "closest_m": min((gap_m for gap_m in gaps_m if gap_m is not None), default=None),
        "off_target_s": summary.get("off_target_s"),
        "collision": guarded_m is not None and guarded_m < COLLISION_M,
        "target_lost": bool(kinds & {"target", "route"}),
        "failed": bool(kinds - OUT_OF_REACH.keys()),
        "out_of_reach": bool(kinds & OUT_OF_REACH.keys()),
        "path": scenario.target.path,
        "attack": (attack.plugin or attack.strategy) if attack.spawners + attack.hidden else "",
        "keys": scenario.radio.keys,
        "guarded_gap_m": guarded_m,
    }
    return own | scalars(summary) | own
