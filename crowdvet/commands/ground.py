"""`crowdvet ground`: the ground station, live or on a log."""

import argparse
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

from crowdvet.commands.station_options import add_fleet_options, fleet_options
from ground_station.live import Forwarder, Live
from ground_station.logs.recorder import Recorder
from ground_station.logs.replay import Replay
from ground_station.logs.tlog import TlogReader
from ground_station.source import Source
from ground_station.station import Station, StationKeys
from ground_station.terminal import watching
from ground_station.web.access import DEFAULT_PORT
from ground_station.web.service import Service
from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.host.keys import FILE_NAMES, KeyKind, read_key
from onboard.host.transport import open_transport
from onboard.settings.link import DEFAULT_TYPE, LinkSettings

_LINK_OPTIONS = ("listen", "peer", "broadcast", "multicast", "serial", "baud")
_LIVE_OPTIONS = (*_LINK_OPTIONS, "keys", "log", "forward")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet_options(parser)
    add = parser.add_argument
    add("--replay", type=Path, metavar="FILE.tlog", help="play a log instead of joining the link")
    add("--host", default="127.0.0.1", help="serve the page on this address (default: %(default)s)")
    add("--port", type=int, default=DEFAULT_PORT, metavar="N", help="default: %(default)s; 0: any")
    add("--terminal", action="store_true", help="also show a compact view here, as over SSH")
    add = parser.add_argument_group("live link").add_argument
    add("--listen", metavar="HOST:PORT", help="receive here (default: 127.0.0.1:14600)")
    add("--peer", action="append", metavar="HOST:PORT", help="send commands here; may be repeated")
    add("--broadcast", metavar="ADDRESS", help="send to this address, on the port of --listen")
    add("--multicast", metavar="GROUP", help="join this group, on the interface of --listen")
    add("--serial", metavar="DEVICE", help="use a serial radio in place of UDP")
    add("--baud", type=int, metavar="N", help="its speed (default: 57600)")
    add("--keys", type=Path, metavar="DIR", help="holds fleet.key, operator.key or both")
    add("--log", type=Path, metavar="FILE", help="a new .tlog (default: named by the time, here)")
    add("--forward", metavar="HOST:PORT", help="show trusted drones to QGroundControl there")


def run(args: argparse.Namespace) -> int:
    with ExitStack() as stack:
        # A long log takes a while to open, and the service would make Ctrl-C wait for that.
        replay = _replay(args, stack) if args.replay else None
        service = stack.enter_context(closing(Service(args.host, args.port)))
        source: Source = replay or _live(args, stack)
        url = service.access.url if args.replay else service.access.page_url
        keep_going = stack.enter_context(watching(source)) if args.terminal else lambda: True
        service.run(source, lambda: print(f"Page: {url}", flush=True), keep_going)
    return 0


def _replay(args: argparse.Namespace, stack: ExitStack) -> Replay:
    for name in _LIVE_OPTIONS:
        if getattr(args, name) is not None:
            raise InputError(f"--{name} is for a live link, and does not go with --replay")
    return Replay(stack.enter_context(closing(TlogReader(args.replay))), *fleet_options(args))


def _live(args: argparse.Namespace, stack: ExitStack) -> Live:
    launched, extension_type = fleet_options(args)
    extension_type = extension_type or DEFAULT_TYPE
    link, keys = _link_settings(args), _read_keys(args.keys)
    forwarder = stack.enter_context(closing(Forwarder(args.forward))) if args.forward else None
    transport = stack.enter_context(closing(open_transport(link)))
    # The log comes last, so that a mistake in another option leaves no file in the way.
    path = args.log or Path(time.strftime("crowdvet-%Y%m%d-%H%M%S.tlog"))
    recorder = stack.enter_context(closing(Recorder(path, time.time(), launched, extension_type)))
    print(f"Listening on {link.serial or link.listen}, recording to {path}", file=sys.stderr)
    if not launched:
        print("No --fleet: the launched drones will be guessed", file=sys.stderr)
    if keys.operator and not (link.peers or link.broadcast or link.multicast or link.serial):
        print("No --peer, --broadcast or --multicast: commands reach nobody", file=sys.stderr)
    return Live(Station(launched, keys, extension_type), transport, recorder, forwarder)


def _link_settings(args: argparse.Namespace) -> LinkSettings:
    given = {name: getattr(args, name) for name in _LINK_OPTIONS}
    given["peers"] = given.pop("peer")
    chosen = {name: value for name, value in given.items() if value is not None}
    return validate(LinkSettings, chosen, "link options")


def _read_keys(folder: Path | None) -> StationKeys:
    if folder is None:
        return StationKeys()

    def key(kind: KeyKind) -> bytes | None:
        path = folder / FILE_NAMES[kind]
        return read_key(path, kind) if path.exists() else None

    keys = StationKeys(key("fleet"), key("operator-private"))
    if not any(keys):
        raise InputError(f"{folder}: no fleet.key or operator.key; `crowdvet keygen` makes them")
    return keys
