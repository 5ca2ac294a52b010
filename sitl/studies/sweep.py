"""One scenario over seeds, settings and defences. Every point flies the same seeds."""

import math
from itertools import product
from typing import Any

from pydantic import Field

from onboard.errors import InputError
from sitl.scenario import defence_of, load_scenario
from sitl.studies import estimates
from sitl.studies.journal import Flight, Journal, scalars
from sitl.studies.options import Count, Flown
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
    "failed",
)
_YES_OR_NO = ("collision", "failed")
_SHARES = ("wrongly_rejected", "fram_correct")
_SHOWN_OF_EACH = ("defence", "seed", "max_error_m", "closest_m", "detection_s", "failure_kinds")
_MOST_FLIGHTS = 1_000_000

Row = dict[str, Any]


class SweepOptions(Flown):
    scenario: str = Field(description="a file, or the name of a bundled scenario")
    vary: tuple[str, ...] = Field(
        (), description="a key and its values, such as radio.loss=0,0.2,0.4; repeat for a grid"
    )
    defence: tuple[str, ...] | None = Field(
        None,
        description="the defences to compare: crowd, paper, solo, none, oracle, or your own rule "
        "as module:Class (default: the scenario's)",
    )
    trials: Count = Field(5, description="flights for each point, on consecutive seeds")
    each: bool = Field(False, description="a row for each flight, in place of the means")


def sweep(options: SweepOptions, pool: Pool) -> Result:
    """any scenario over seeds, settings and defences"""
    grid, defences = _grid(options.vary), options.defence or (None,)
    if math.prod(map(len, grid.values())) * len(defences) * options.trials > _MOST_FLIGHTS:
        raise InputError(f"--vary and --trials: expected at most {_MOST_FLIGHTS:,} flights")
    # Every point is loaded first, so a bad value stops the sweep before any flight.
    seeds = range(options.seed, options.seed + options.trials)
    points, flights = [], []
    for values, name in product(product(*grid.values()), defences):
        labels, (defence, chosen) = dict(zip(grid, values, strict=True)), defence_of(name)
        varied = (f"{key}={value}" for key, value in labels.items())
        scenario = load_scenario(options.scenario, [*options.set, *chosen, *varied])
        points.append(labels | {"defence": name or scenario.defence_name})
        flights += [Flight(scenario, seed, defence) for seed in seeds]
    summaries = Journal(pool, len(flights)).summaries(flights)
    flown = [[_row(point, next(summaries)) for _ in seeds] for point in points]

    means = []
    for number, (point, rows) in enumerate(zip(points, flown, strict=True)):
        # The first defence at the same settings, or with one defence, the first settings.
        first = flown[number - number % len(defences) if len(defences) > 1 else 0]
        for figure in _FIGURES:
            means.append(point | _across(rows, figure))
            if len(points) > 1:
                means[-1] |= _difference([] if rows is first else rows, first, figure)
    title, each = f"{options.scenario}, {options.trials} seeds", [r for rs in flown for r in rs]
    if options.each:
        chart = Chart("seed", "max_error_m", "defence", next(iter(grid), None))
        return Result(title, each, chart, shown=(*grid, *_SHOWN_OF_EACH))
    return Result(title, means, _chart(means, list(grid)), tables={"flights": each})


def _row(point: Row, summary: Row) -> Row:
    return point | scalars(summary) | point | {"failed": bool(summary["failures"])}


def _across(rows: list[Row], figure: str) -> Row:
    """`flights` counts those that had the figure: an undetected attack has no detection time."""
    values = [float(row[figure]) for row in rows if row[figure] is not None]
    estimate = estimates.share if figure in _YES_OR_NO + _SHARES else estimates.mean
    extremes = {"min": min(values, default=None), "max": max(values, default=None)}
    return {"figure": figure, "flights": len(values)} | estimate("mean", values) | extremes


def _difference(rows: list[Row], first: list[Row], figure: str) -> Row:
    """Seed by seed, which takes out the luck that both flights of a pair had in common."""
    pairs = ((row[figure], other[figure]) for row, other in zip(rows, first, strict=False))
    changes = [float(one) - float(other) for one, other in pairs if None not in (one, other)]
    if figure in _YES_OR_NO:
        return estimates.change_of_rate("difference", changes)
    limit = 1 if figure in _SHARES else math.inf
    return estimates.mean("difference", changes, (-limit, limit))


def _chart(rows: list[Row], keys: list[str]) -> Chart:
    if not keys:
        return Chart("defence", "mean", panels="figure")
    if len(keys) == 1:
        return Chart(keys[0], "mean", "defence", "figure")
    for row in rows:
        row["series"] = ", ".join([row["defence"], *(f"{key}={row[key]}" for key in keys[1:])])
    return Chart(keys[0], "mean", "series", "figure")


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
