"""Options that the commands on the ground share."""

import argparse
from pathlib import Path

from ground_station.ids import parse_ids
from ground_station.station import StationKeys
from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.host.keys import FILE_NAMES, KeyKind, read_key
from onboard.link.idset import NOBODY, IdSet
from onboard.settings.link import DEFAULT_TYPE, LinkSettings

LINK_OPTIONS = ("listen", "peer", "broadcast", "multicast", "serial", "baud")
_MEDIA = {"peers", "broadcast", "multicast", "serial"}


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


def add_link_options(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add("--listen", metavar="HOST:PORT", help="this computer's address (default: 127.0.0.1:14600)")
    add("--peer", action="append", metavar="HOST:PORT", help="send here; may be repeated")
    add("--broadcast", metavar="ADDRESS", help="send to this address, on the port of --listen")
    add("--multicast", metavar="GROUP", help="use this group, on the interface of --listen")
    add("--serial", metavar="DEVICE", help="use a serial radio in place of UDP")
    add("--baud", type=int, metavar="N", help="its speed (default: 57600)")


def link_options(args: argparse.Namespace, from_file: LinkSettings) -> LinkSettings:
    given = {name: getattr(args, name) for name in (*LINK_OPTIONS, "extension_type")}
    given["peers"] = given.pop("peer")
    chosen = {name: value for name, value in given.items() if value is not None}
    # A medium on the command line replaces the file's, since most do not go together.
    kept = from_file.model_dump(exclude=_MEDIA if _MEDIA & chosen.keys() else None)
    return validate(LinkSettings, kept | chosen, "link options")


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


def read_keys(folder: Path | None) -> StationKeys:
    if folder is None:
        return StationKeys()

    def key(kind: KeyKind) -> bytes | None:
        path = folder / FILE_NAMES[kind]
        return read_key(path, kind) if path.exists() else None

    keys = StationKeys(key("fleet"), key("operator-private"), key("operator-public"))
    if not (keys.fleet or keys.operator):
        raise InputError(f"{folder}: no fleet.key or operator.key; `crowdvet keygen` makes them")
    return keys
