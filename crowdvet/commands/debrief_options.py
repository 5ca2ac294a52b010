"""What `report` and `export` share."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from crowdvet.commands.station_options import add_fleet_options, fleet_options, read_keys
from ground_station.debrief.flight import Flight
from ground_station.debrief.sources import open_sources


def add_debrief_options(parser: argparse.ArgumentParser) -> None:
    add_fleet_options(parser)
    help_text = "the fleet's keys, to check the frames and commands in drones' logs"
    parser.add_argument("--keys", type=Path, metavar="DIR", help=help_text)


def open_flight(
    paths: Sequence[Path], args: argparse.Namespace, opened: ExitStack
) -> tuple[Flight, list[Path]]:
    """The flight, and the ULogs among `paths`."""
    options, keys = fleet_options(args), read_keys(args.keys)
    sources = open_sources(paths, opened)
    return Flight(sources, *options, keys), sources.ulogs
