"""`crowdvet export`: a flight's logs on one clock, for other tools."""

import argparse
import heapq
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from crowdvet.commands.debrief_options import add_debrief_options, open_flight
from ground_station.assessment.conditions import assumption
from ground_station.assessment.fleet import Fleet
from ground_station.debrief import geotags
from ground_station.debrief.csv_files import FIRST_COLUMNS, write_tables
from ground_station.debrief.tables import Row, rows, survey_ground
from ground_station.ids import counted
from onboard.errors import InputError

_MCAP_MAGIC = b"\x89MCAP"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    help_text = "the station's .tlog, drones' .jsonl.gz, PX4's .ulg, or folders of them"
    add("logs", type=Path, nargs="+", metavar="LOG", help=help_text)
    help_text = "a folder for CSV tables, or FILE.mcap for ROS 2 messages"
    add("--out", type=Path, required=True, metavar="DIR|FILE.mcap", help=help_text)
    help_text = "name the geotags after the photos in DIR/drone-1, DIR/drone-2 and so on"
    add("--images", type=Path, metavar="DIR", help=help_text)
    add_debrief_options(parser)


def run(args: argparse.Namespace) -> int:
    out: Path = args.out
    is_bag = out.suffix.lower() == ".mcap"
    if is_bag:
        # Only this form needs the extra, and the lack of it should show before any work is done.
        from ground_station.debrief.ros_bag import write_bag
    if is_bag and args.images:
        raise InputError("--images is for the geotag table, so --out must be a folder")
    _check_out(out, is_bag=is_bag)
    with ExitStack() as opened:
        flight, ulogs = open_flight(args.logs, args, opened)
        ground = survey_ground(flight)
        fleet = flight.new_fleet()
        streams: list[Iterator[Row]] = [rows(flight, ground, fleet)]
        if ulogs:
            from ground_station.debrief.ulog import line_up_ulogs

            for log, clock in line_up_ulogs(ulogs, flight, ground):
                streams.append(log.rows(clock, ground))
                print(f"Lined up {log.path} with drone {log.drone}")
        merged = heapq.merge(*streams, key=lambda row: row.time_s)
        with _draft_in(out.parent if is_bag else out) as draft:
            if is_bag:
                with (draft / out.name).open("wb") as file:
                    write_bag(file, merged, ground, flight.start_unix_s)
            else:
                write_tables(draft, merged, ground.launched)
                _write_geotags(draft, out, fleet, args.images)
    guess = [assumption(ground.launched)] if ground.is_guessed else []
    for note in (*flight.notes, *guess):
        print(note, file=sys.stderr)
    logs = counted(len(flight.logs) + len(streams) - 1, "log")
    print(f"Wrote {out}: {flight.duration_s:.0f} s from {logs}")
    print(f"time_s counts from Unix time {flight.start_unix_s:.3f}")
    return 0


def _write_geotags(draft: Path, out: Path, fleet: Fleet, images: Path | None) -> None:
    """Also without photos, if those of an earlier export would otherwise stay."""
    photos, rejected = fleet.survey.photos, fleet.picture.launched - fleet.picture.believed
    if images and not photos:
        raise InputError("--images: the logs hold no camera trigger")
    if photos or (out / geotags.TABLE).exists():
        count = geotags.write_geotags(draft, photos, rejected, images)
        print(f"{counted(count, 'geotag')} in {geotags.TABLE} and {geotags.ODM_FILE}")
    if fleet.survey.coverage:
        print(f"Survey: {fleet.survey.coverage.in_words()}")


def _check_out(out: Path, *, is_bag: bool) -> None:
    """Only an earlier export may be replaced."""
    if out.suffix.lower() in (".csv", ".bag", ".db3", ".parquet") or (out.is_file() and not is_bag):
        raise InputError(f"--out: expected a folder, or a name that ends in .mcap, got {out}")
    starts = {out / name: ",".join(first).encode() for name, first in FIRST_COLUMNS.items()}
    starts[out / geotags.TABLE] = ",".join(geotags.COLUMNS).encode()
    starts[out / geotags.ODM_FILE] = geotags.PROJECTION.encode()
    for path, start in ({out: _MCAP_MAGIC} if is_bag else starts).items():
        if path.exists():
            with ExitStack() as opened:
                head = opened.enter_context(path.open("rb")).read(256) if path.is_file() else b""
            if not head.startswith(start) or (is_bag and b"crowdvet" not in head):
                raise InputError(f"{path} is not from an earlier export; give another --out")


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """What is written there moves into `folder` only once all of it is whole."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft = tempfile.TemporaryDirectory(prefix=".export-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; give another --out") from None
    with draft as name:
        yield Path(name)
        for path in list(Path(name).iterdir()):
            path.replace(folder / path.name)
