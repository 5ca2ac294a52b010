"""`crowdvet report`: what happened in a flight."""

import argparse
import json
import sys
from contextlib import closing
from pathlib import Path

from crowdvet.commands.station_options import add_fleet_options, fleet_options
from ground_station.assessment.conditions import assumption
from ground_station.ids import counted, format_ids
from ground_station.logs.report import Report, review, to_html
from ground_station.logs.tlog import TlogReader
from ground_station.state import Json, rounded
from onboard.errors import InputError

# An attack under fresh ids can leave hundreds of rejected identities.
_MOST_REASONS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="FILE.tlog")
    add("--out", type=Path, metavar="FILE.html", help="default: beside the log, unless --json")
    add("--json", action="store_true", help="print the report as JSON")
    add_fleet_options(parser)


def run(args: argparse.Namespace) -> int:
    options = fleet_options(args)
    with closing(TlogReader(args.log)) as log:
        out = args.out or (None if args.json else args.log.with_suffix(".html"))
        if out and out.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out: expected a name that ends in .html, got {out}")
        if out and out.exists() and out.samefile(args.log):
            raise InputError(f"{out} is the log itself; give another --out")
        report = review(log, *options)
    summary: Json = report.summary | {"simulated_max_error_m": _simulated_error_m(args.log)}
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
        _print_summary(summary)
    if out:
        _write(out, report, args.log.name)
        print(f"Report: {out}", file=sys.stderr if args.json else sys.stdout)
    return 0


def _simulated_error_m(log: Path) -> float | None:
    """What `sim` made of the same flight, if the log lies where `sim --out` left it."""
    try:
        error_m = json.loads(log.with_name("summary.json").read_bytes())["max_error_m"]
        return rounded(error_m) if log.name == "swarm.tlog" else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _print_summary(summary: Json) -> None:
    print(f"{summary['duration_s']:.0f} s, {summary['frames']} frames. At the end:")
    for verdict in ("trusted", "rejected", "disputed", "unvetted"):
        ids = [each["id"] for each in summary["identities"] if each["verdict"] == verdict]
        if ids or verdict in summary:
            print(f"  {verdict}: {format_ids(ids) or 'none'}")
    _print_reasons(summary)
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
        accepted = list(command["results"].values()).count("accepted")
        drones = format_ids(command["drones"], 8)
        print(f"At {command['time_s']:.0f} s: {command['verb']} for {drones}; {accepted} accepted")


def _print_reasons(summary: Json) -> None:
    """Launched drones come first. Identities with the same evidence share a line."""
    groups: dict[tuple[bool, str], list[int]] = {}
    for each in sorted(summary["identities"], key=lambda each: not each["launched"]):
        if each["verdict"] == "rejected":
            # An expelled drone is out whatever the radios say.
            findings = [] if each["id"] in summary["expelled"] else each["findings"]
            why = "; ".join(findings) or each["reason"].lower().removeprefix("never launched; ")
            groups.setdefault((each["launched"], why), []).append(each["id"])
    if groups:
        print("When each was first rejected, from the start of the log, and why it still is:")
    for (launched, why), ids in list(groups.items())[:_MOST_REASONS]:
        kind = ("drone" if launched else "ghost") + "s" * (len(ids) > 1)
        first_s = min(summary["first_rejected_s"][str(each)] for each in ids)
        print(f"  {kind} {format_ids(ids, 8)} at {first_s:.1f} s: {why}")
    if len(groups) > _MOST_REASONS:
        print("  The HTML report and --json have the rest")
    now = {each for ids in groups.values() for each in ids}
    if earlier := set(map(int, summary["first_rejected_s"])) - now:
        print(f"Rejected earlier, and since gone or readmitted: {format_ids(earlier, 8)}")


def _write(out: Path, report: Report, log_name: str) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(to_html(report, log_name), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; give another --out") from None
