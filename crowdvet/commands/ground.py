"""`crowdvet ground`: the ground station, live or on a log."""

import argparse
import errno
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

from crowdvet.commands.station_options import (
    LINK_OPTIONS,
    add_fleet_options,
    add_link_options,
    add_tiles_option,
    fleet_options,
    link_options,
    read_keys,
)
from ground_station.live.forward import Forwarder
from ground_station.live.link import Live
from ground_station.live.recorder import Recorder
from ground_station.live.settings import StationSettings, load_station
from ground_station.logs.replay import Replay
from ground_station.logs.tlog import TlogReader
from ground_station.source import Source
from ground_station.station import Station
from ground_station.views.terminal import watching
from ground_station.web.access import DEFAULT_PORT
from ground_station.web.server import PlanFile, Scenery
from ground_station.web.service import Service
from ground_station.web.tiles import open_tiles
from onboard.errors import InputError, RunError
from onboard.host.transport import Transport, open_transport
from onboard.route.plan_file import parse_plan
from onboard.settings.link import LinkSettings
from onboard.settings.yaml_file import read_text

_LIVE_OPTIONS = (*LINK_OPTIONS, "keys", "log", "forward", "forward_as")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet_options(parser)
    add_tiles_option(parser)
    add = parser.add_argument
    add("station", nargs="?", type=Path, metavar="DIR", help="a folder with a station.yaml")
    add("--plan", type=Path, metavar="FILE.plan", help="show it on the map, ready to send")
    add("--replay", type=Path, metavar="FILE.tlog", help="play a log instead of joining the link")
    add("--host", help="serve the page on this address (default: 127.0.0.1)")
    add("--port", type=int, metavar="N", help=f"default: {DEFAULT_PORT}; 0: any")
    add("--terminal", action="store_true", help="also show a compact view here, as over SSH")
    live = parser.add_argument_group("live link")
    add_link_options(live)
    add = live.add_argument
    add("--keys", type=Path, metavar="DIR", help="holds fleet.key, operator.key or both")
    add("--log", type=Path, metavar="FILE", help="a new .tlog (default: named by the time, here)")
    add("--forward", metavar="HOST:PORT", help="show the aircraft to QGroundControl there")
    add(
        "--forward-as",
        choices=("traffic", "frames"),
        help="air traffic (default), or the drones' own frames, which is unsafe for QGroundControl",
    )


def run(args: argparse.Namespace) -> int:
    file = load_station(args.station) if args.station else StationSettings()
    host, imagery = args.host or file.host or "127.0.0.1", args.tiles or file.tiles
    port = next(each for each in (args.port, file.port, DEFAULT_PORT) if each is not None)
    with ExitStack() as stack:
        tiles = stack.enter_context(closing(open_tiles(imagery))) if imagery else None
        scenery = Scenery(
            tiles,
            _read_plan(args.plan or file.plan),
            file.flight.as_a_drones() if file.flight else None,
        )
        # A long log takes a while to open, and the service would make Ctrl-C wait for that.
        replay = _replay(args, stack) if args.replay else None
        service = stack.enter_context(closing(Service(host, port, scenery)))
        source: Source = replay or _live(args, file, stack)
        url = service.access.url if args.replay else service.access.page_url
        terminal = watching(lambda: source.fleet)
        keep_going = stack.enter_context(terminal) if args.terminal else lambda: True
        service.run(source, lambda: print(f"Page: {url}", flush=True), keep_going)
    return 0


def _read_plan(path: Path | None) -> PlanFile | None:
    if path is None:
        return None
    text = read_text(path)
    parse_plan(text, str(path))
    return PlanFile(plan=text, name=path.name)


def _replay(args: argparse.Namespace, stack: ExitStack) -> Replay:
    for name in _LIVE_OPTIONS:
        if getattr(args, name) is not None:
            option = f"--{name.replace('_', '-')}"
            raise InputError(f"{option} is for a live link, and does not go with --replay")
    return Replay(stack.enter_context(closing(TlogReader(args.replay))), *fleet_options(args))


def _live(args: argparse.Namespace, file: StationSettings, stack: ExitStack) -> Live:
    launched = fleet_options(args)[0] or file.fleet
    link, keys = link_options(args, file.link), read_keys(args.keys or file.keys)
    forwarder = _forwarder(args, file, stack)
    transport = stack.enter_context(closing(_open_link(link)))
    # The log comes last, so that a mistake in another option leaves no file in the way.
    path = args.log or (file.logs or Path()) / time.strftime("crowdvet-%Y%m%d-%H%M%S.tlog")
    recorder = Recorder(path, time.time(), launched, link.extension_type, keys.operator_public)
    stack.enter_context(closing(recorder))
    print(f"Listening on {link.serial or link.listen}, recording to {path}", file=sys.stderr)
    if not launched:
        print("No --fleet: the launched drones will be guessed", file=sys.stderr)
    if keys.operator and not (link.peers or link.broadcast or link.multicast or link.serial):
        print("No --peer, --broadcast or --multicast: commands reach nobody", file=sys.stderr)
    return Live(Station(launched, keys, link.extension_type), transport, recorder, forwarder)


def _open_link(link: LinkSettings) -> Transport:
    try:
        return open_transport(link)
    except RunError as error:
        if getattr(error.__context__, "errno", None) != errno.EADDRNOTAVAIL:
            raise
        raise RunError(
            f"{error}. This computer does not have that address: join the fleet's radio first, "
            "as start.sh in a built station's folder does"
        ) from None


def _forwarder(
    args: argparse.Namespace, file: StationSettings, stack: ExitStack
) -> Forwarder | None:
    address = args.forward or file.forward
    if address is None:
        if args.forward_as:
            raise InputError("--forward-as needs --forward HOST:PORT")
        return None
    if args.forward_as == "frames":
        print(
            "Forwarding the drones' own frames. Do not point this at QGroundControl: "
            "it may send its Return and Land into this one-way link",
            file=sys.stderr,
        )
    return stack.enter_context(closing(Forwarder(address, args.forward_as or "traffic")))
