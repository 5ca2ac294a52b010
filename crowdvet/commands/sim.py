"""`crowdvet sim`: run a scenario."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table

from ground_station.ids import format_ids
from onboard.errors import InputError
from sitl.runs.recorder import earlier_files
from sitl.runs.simulation import simulate
from sitl.scenario import Defence, Scenario, bundled, defence_of, load_scenario
from sitl.world.envelope import beyond_the_model

_SLOW_AUTOPILOT = 0.9
_LONG_STALL_S = 0.5
_FIGURES = {
    "observations": ("Model of what the radios measure", "{}"),
    "spawners": ("Ids of the spawners, which make the ghosts", "{}"),
    "max_error_m": ("Furthest from the target, once attacked", "{:.2f} m"),
    "max_error_all_m": ("The same, counting drones that have failed", "{:.2f} m"),
    "settled_error_m": ("Mean distance over the last 20 s", "{:.2f} m"),
    "honest_gap_m": ("Closest honest pair", "{:.2f} m"),
    "hacked_gap_m": ("Closest to a hacked drone", "{:.2f} m"),
    "closest_m": ("Closest pair of all", "{:.2f} m"),
    "honest_held": ("Honest drones that ever stopped to hold", "{}"),
    "detection_s": ("Every spawner rejected after", "{:.2f} s"),
    "relapses": ("Times a spawner was trusted again", "{}"),
    "ghosts_trusted": ("Ghosts ever trusted", "{}"),
    "wrongly_rejected": ("Time that honest drones distrusted each other", "{:.3%}"),
    "fram_correct": ("Time with every drone's fleet graph right", "{:.1%}"),
    "fram_lag_s": ("Longest lag of that graph behind a change", "{:.2f} s"),
    "sent_bytes_per_s": ("Sent by each drone", "{} B/s"),
    "flocking_at_end": ("Honest drones still flocking at the end", "{}"),
    "real_time_factor": ("Autopilot time per second", "{:.2f} s"),
    "longest_stall_s": ("Longest stall of the radio model", "{:.2f} s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a file, or one of: {', '.join(bundled())}")
    add("--seed", type=int, default=0, metavar="N")
    add("--defence", choices=get_args(Defence), help="default: the scenario's, which is crowd")
    add("--fleet", type=Path, metavar="FILE", help="fly this fleet's drones, settings and plan")
    add("--autopilot", choices=("model", "px4", "standin"), default="model")
    add("--px4", type=Path, metavar="PATH", help="a PX4 SITL build folder or binary")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a scenario key")
    add("--out", type=Path, metavar="DIR", help="write truth, trust, a .tlog and a summary here")
    add("--plot", action="store_true", help="also draw run.png in the --out folder")
    add("--json", action="store_true", help="print the summary as JSON")
    add(
        "--station",
        type=int,
        metavar="PORT",
        help="px4 and standin: join a ground station that listens on this loopback port "
        "and sends to the next one",
    )
    add("--keys", type=Path, metavar="DIR", help="use these keys, and wait for the station's start")


def run(args: argparse.Namespace) -> int:
    scenario = _load(args)
    _check_options(args)
    defence = args.defence or scenario.trust.defence
    if args.autopilot == "px4" and (scenario.wind.speed_mps or scenario.wind.gust_mps):
        print("PX4's SIH simulator has no wind, so this flight is in calm air", file=sys.stderr)
    for excess in beyond_the_model(scenario):
        print(f"Beyond the model: {excess}", file=sys.stderr)
    if args.out and (replaced := earlier_files(args.out)):
        names = dict.fromkeys(path.relative_to(args.out).parts[0] for path in replaced)
        print(f"Replacing the earlier run in {args.out}: {', '.join(names)}", file=sys.stderr)
    with _progress(scenario) as progress:
        if args.autopilot == "model":
            summary = simulate(scenario, args.seed, defence, args.out, progress)
        else:
            from sitl.realtime.live import LiveOptions, fly_live

            options = LiveOptions(args.autopilot, args.px4, args.station, args.keys)
            summary = fly_live(scenario, args.seed, defence, args.out, options, progress)
    defended = f"defence {summary['defence']}"
    title = f"{args.scenario}: {defended}, seed {args.seed}, {args.autopilot} autopilot"
    if args.json:
        print(json.dumps(summary, indent=2))
    else:
        print_summaries(title, {"": summary})
        if args.out:
            print(f"Who was rejected, and why: crowdvet report {args.out / 'swarm.tlog'}")
    if args.json:
        for line in _bad_news(summary):
            print(line, file=sys.stderr)
    if overload := _overload(summary):
        print(f"{overload}: use fewer drones or more cores", file=sys.stderr)
    if args.plot:
        from sitl.runs.plot import plot_run

        print(f"Plot: {plot_run(args.out, scenario, title)}", file=sys.stderr)
    return 0


def _load(args: argparse.Namespace) -> Scenario:
    overrides = [*defence_of(args.defence)[1], *args.set]
    if not args.fleet:
        return load_scenario(args.scenario, overrides)
    from sitl.scenario.fleet import load_with_fleet

    scenario, notes = load_with_fleet(args.scenario, args.fleet, overrides)
    for note in notes:
        print(note, file=sys.stderr)
    # The fleet's plug-ins lie beside its file. Real flight processes must find them too.
    folder = str(args.fleet.parent.absolute())
    sys.path.append(folder)
    if args.autopilot != "model":
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), folder]))
    return scenario


def _bad_news(summary: Mapping[str, Any]) -> list[str]:
    collision = [_collision(summary)] if summary["collision"] else []
    return collision + [f"FAILED: {failure}" for failure in summary["failures"]]


def _collision(summary: Mapping[str, Any]) -> str:
    first, second = summary["closest_ids"]
    others = len(summary["collided"]) - 1
    return (
        f"COLLISION: drones {first} and {second} came within {summary['closest_m']:.2f} m "
        f"at {summary['closest_s']:.1f} s"
        + (f"; other pairs under 1 m: {others}" if others else "")
    )


def _overload(summary: Mapping[str, Any]) -> str | None:
    if summary.get("longest_stall_s", 0) > _LONG_STALL_S:
        return "The radio model stalled, so the drones lost sight of each other"
    if summary.get("real_time_factor", 1) < _SLOW_AUTOPILOT:
        return "PX4 fell behind real time, in which the flight processes run"
    return None


def _check_options(args: argparse.Namespace) -> None:
    problems = {
        "--seed: expected 0 or more": args.seed < 0,
        "--plot needs --out DIR": args.plot and not args.out,
        "--station needs --autopilot px4 or standin": args.station and args.autopilot == "model",
        "--station: expected a port from 1 to 65534": args.station is not None
        and not 0 < args.station < 65535,
        "--keys needs --station PORT": args.keys and not args.station,
    }
    for problem, present in problems.items():
        if present:
            raise InputError(problem)


@contextmanager
def _progress(scenario: Scenario) -> Iterator[Callable[[float, str], None]]:
    console = Console(stderr=True)
    clock = TextColumn("{task.completed:.0f} of {task.total:.0f} s")
    columns = (BarColumn(), clock, TextColumn("{task.description}"))
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=scenario.duration_s)
        yield lambda time_s, note: bar.update(task, completed=max(time_s, 0), description=note)


def _cell(value: object, style: str) -> str:
    if isinstance(value, list):
        return format_ids(value) or "-"
    return "-" if value is None else style.format(value)


def print_summaries(title: str, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """Print runs side by side, each under its name."""
    table = Table("", *summaries, box=None, show_header=any(summaries))
    for key, (label, style) in _FIGURES.items():
        if all(key in summary for summary in summaries.values()):
            values = (summary[key] for summary in summaries.values())
            table.add_row(label, *(_cell(value, style) for value in values))
    print(title)
    Console().print(table)
    for name, summary in summaries.items():
        for news in _bad_news(summary):
            line = news + (f" ({name})" if name else "")
            Console().print(line, style="bold red", highlight=False, soft_wrap=True)
