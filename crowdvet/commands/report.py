"""`crowdvet report`: what happened in a flight."""

import argparse
import json
import sys
from contextlib import ExitStack
from pathlib import Path

from crowdvet.commands.debrief_options import add_debrief_options, open_flight
from ground_station.assessment.conditions import assumption
from ground_station.debrief.report import Report, review, to_html
from ground_station.ids import counted, format_ids, minutes
from ground_station.state import Json, rounded
from onboard.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="the station's .tlog, a drone's log, or a folder")
    add("more", type=Path, nargs="*", default=[], metavar="LOG", help="more logs of that flight")
    add("--out", type=Path, metavar="FILE.html", help="default: beside the log, unless --json")
    add("--json", action="store_true", help="print the report as JSON")
    add_debrief_options(parser)


def run(args: argparse.Namespace) -> int:
    with ExitStack() as opened:
        flight, _ = open_flight([args.log, *args.more], args, opened)
        first = flight.logs[0].log.path
        beside = args.log / "report.html" if args.log.is_dir() else args.log.with_suffix(".html")
        out = args.out or (None if args.json else beside)
        if out and out.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out: expected a name that ends in .html, got {out}")
        if out and out.exists() and any(out.samefile(each.log.path) for each in flight.logs):
            raise InputError(f"{out} is the log itself; give another --out")
        report = review(flight)
    summary: Json = report.summary | {"simulated_max_error_m": _simulated_error_m(first)}
    for note in flight.notes:
        print(note, file=sys.stderr)
    if summary["launched_from"] == "assumed":
        print(assumption(frozenset(summary["launched"])), file=sys.stderr)
    if summary["skipped_bytes"]:
        print(f"Skipped {summary['skipped_bytes']} torn or damaged bytes", file=sys.stderr)
    if summary["damaged_stamps"]:
        stamps = counted(summary["damaged_stamps"], "damaged timestamp")
        print(f"That includes {stamps}; no frame was lost to that", file=sys.stderr)
    if summary["mavlink1_frames"]:
        ignored = counted(summary["mavlink1_frames"], "MAVLink 1 frame")
        print(f"Ignored {ignored}: the swarm link is MAVLink 2", file=sys.stderr)
    if args.json:
        print(json.dumps(summary, indent=2))
    else:
        _print_summary(report, summary)
    if out:
        more = f" and {len(flight.logs) - 1} more" * (len(flight.logs) > 1)
        _write(out, report, first.name + more)
        print(f"Report: {out}", file=sys.stderr if args.json else sys.stdout)
    return 0


def _simulated_error_m(log: Path) -> float | None:
    """What `sim` made of the same flight, if the log lies where `sim --out` left it."""
    try:
        error_m = json.loads(log.with_name("summary.json").read_bytes())["max_error_m"]
        return rounded(error_m) if log.name == "swarm.tlog" else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _print_summary(report: Report, summary: Json) -> None:
    logs = counted(len(summary["logs"]), "log")
    verdict = "What went wrong" if report.incidents else "Nothing went wrong"
    print(f"{verdict} in the {summary['duration_s']:.0f} s of {logs}{':' * bool(report.incidents)}")
    for each in report.incidents:
        print(f"{'!' if each.is_grave else ' '} {minutes(each.time_s):>5}  {each.text}")
    print("", *report.notes, sep="\n")
    if summary["max_tracking_error_m"] is not None:
        print(
            f"Furthest from the target: {summary['max_tracking_error_m']:.1f} m. "
            f"Outside the convergence range for {summary['off_target_s']:.1f} s"
        )
        print(f"  That is {summary['tracking_error_basis']}.")
        if summary["simulated_max_error_m"] is not None:
            print(
                f"  `sim` gave {summary['simulated_max_error_m']:.1f} m: in three dimensions, from "
                "the honest drones' true positions, and only from the start of the attack."
            )
    for command in summary["commands"]:
        print(f"Command at {minutes(command['time_s'])}: {command['text']}")
    print("At the end:")
    for verdict in ("trusted", "rejected", "disputed", "unvetted"):
        ids = [each["id"] for each in summary["identities"] if each["verdict"] == verdict]
        if ids or verdict in summary:
            print(f"  {verdict}: {format_ids(ids) or 'none'}")


def _write(out: Path, report: Report, log_name: str) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(to_html(report, log_name), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; give another --out") from None
