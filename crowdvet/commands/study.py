"""`crowdvet study`: run a Monte Carlo study."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_type_hints

from onboard.errors import InputError
from onboard.host.interrupts import deferred_interrupts
from sitl.studies import flights, gauntlet, graphs, power, search, sweep, vetting
from sitl.studies.guard.study import guard
from sitl.studies.options import add_options, read_options
from sitl.studies.pool import Pool, open_pool
from sitl.studies.result import Result, as_csv

# A study's docstring is its help, and the class of its `options` gives its flags.
_STUDIES: dict[str, Callable[[Any, Pool], Result]] = {
    "rounds": vetting.rounds,
    "table": vetting.table,
    "compare": vetting.compare,
    "theorem": vetting.theorem,
    "epsilon": vetting.epsilon,
    "tau-rounds": vetting.tau_rounds,
    "tau-success": vetting.tau_success,
    "boxes": graphs.boxes,
    "connectivity": graphs.connectivity,
    "false-security": graphs.false_security,
    "wmsr": graphs.wmsr,
    "convergence": flights.convergence,
    "flocking": flights.flocking,
    "sweep": sweep.sweep,
    "gauntlet": gauntlet.gauntlet,
    "guard": guard,
    "search": search.search,
    "power": power.power,
}
_MOST_WORKERS = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(required=True, dest="study", metavar="NAME")
    for name, study in _STUDIES.items():
        options = studies.add_parser(name, help=study.__doc__, description=study.__doc__)
        add_options(options, get_type_hints(study)["options"])
        output = options.add_mutually_exclusive_group()
        output.add_argument("--json", action="store_true", help="print the result as JSON")
        output.add_argument("--csv", action="store_true", help="print its rows as CSV")
        options.add_argument(
            "--out",
            type=Path,
            metavar="DIR",
            help="write a plot, CSV and JSON; save each flight, and resume from those saved",
        )
        where = options.add_mutually_exclusive_group()
        where.add_argument(
            "--workers", type=int, metavar="N", help="processes (default: all cores)"
        )
        where.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler")


def run(args: argparse.Namespace) -> int:
    study = _STUDIES[args.study]
    if args.workers is not None and not 1 <= args.workers <= _MOST_WORKERS:
        raise InputError(f"--workers: expected 1 to {_MOST_WORKERS}, got {args.workers}")
    with deferred_interrupts() as interrupts:
        options = read_options(args, get_type_hints(study)["options"])
        if args.out:
            # Before the study, which may take minutes.
            _make_folder(args.out)
        with open_pool(interrupts, args.workers, args.cluster, args.out) as pool:
            result = study(options, pool)

    report = {"study": args.study, **options.model_dump(), **result.findings}
    report |= {"rows": result.rows, **result.tables}
    text = json.dumps(report, indent=2) + "\n"
    if args.json or args.csv:
        sys.stdout.write(text if args.json else as_csv(result.rows))
    else:
        result.show()
    if args.out:
        with deferred_interrupts() as interrupts:
            _write(args.out / args.study, result, text)
            interrupts.raise_if_received()
    return 0


def _write(stem: Path, result: Result, json_text: str) -> None:
    from sitl.studies.charts import draw

    stem.with_suffix(".json").write_text(json_text, "utf-8")
    stem.with_suffix(".csv").write_text(as_csv(result.rows), "utf-8")
    for name, rows in result.tables.items():
        stem.with_name(f"{stem.name}-{name}.csv").write_text(as_csv(rows), "utf-8")
    draw(result, stem.with_suffix(".png"))
    print(f"Wrote {stem}.png, .csv and .json", file=sys.stderr)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {folder}: cannot make this folder ({error.strerror})") from None
