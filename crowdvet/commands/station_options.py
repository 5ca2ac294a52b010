"""Options that `ground`, `report` and `demo` share."""

import argparse

from ground_station.ids import parse_ids
from onboard.errors import InputError
from onboard.link.idset import NOBODY, IdSet
from onboard.settings.link import DEFAULT_TYPE


def add_fleet_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fleet",
        metavar="IDS",
        help="the drones that were launched, such as 1-6,9; only they vote",
    )
    parser.add_argument(
        "--extension-type",
        type=int,
        metavar="N",
        help=f"the drones' link.extension_type (default: the log's, or {DEFAULT_TYPE})",
    )


def add_tiles_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tiles",
        metavar="FILE|URL",
        help="the map's imagery: an MBTiles file, or an address with {z}, {x} and {y}",
    )


def fleet_options(args: argparse.Namespace) -> tuple[IdSet, int | None]:
    """The launched drones and the extension type, as far as they were given."""
    if args.extension_type is not None and not 32768 <= args.extension_type <= 65535:
        raise InputError(f"--extension-type: expected 32768 to 65535, got {args.extension_type}")
    launched = NOBODY if args.fleet is None else parse_ids(args.fleet, "--fleet")
    return launched, args.extension_type
