"""`crowdvet demo`: watch a Sybil attack on the ground station's page."""

import argparse
import os
import sys
import threading
import webbrowser
from contextlib import ExitStack, closing

from crowdvet.commands.sim import print_summaries
from crowdvet.commands.station_options import add_tiles_option
from ground_station.web.access import DEFAULT_PORT
from ground_station.web.server import Scenery
from ground_station.web.service import Service
from ground_station.web.tiles import open_tiles
from onboard.errors import InputError, RunError
from sitl.runs.demo import Demo
from sitl.scenario import load_scenario

# With nobody watching: long enough for the undefended flock to be driven well off its target.
_UNATTENDED_S = 25
_DEFAULT = "field"
# Two fleets share one core, and the work grows with the square of their size.
_DRONES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help=f"default: {_DEFAULT}, with {_DRONES} drones",
    )
    add("--seed", type=int, default=0, metavar="N")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a scenario key")
    add("--port", type=int, metavar="N", help=f"default: {DEFAULT_PORT}, or any if that is taken")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_tiles_option(parser)


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise InputError("--seed: expected 0 or more")
    with ExitStack() as stack:
        tiles = stack.enter_context(closing(open_tiles(args.tiles))) if args.tiles else None
        _show(args, stack.enter_context(closing(_service(args.port, Scenery(tiles)))))
    return 0


def _show(args: argparse.Namespace, service: Service) -> None:
    attended = sys.stdout.isatty()
    name = args.scenario or _DEFAULT
    scenario = load_scenario(name, args.set if args.scenario else [f"drones={_DRONES}", *args.set])
    if not attended and not any(item.strip().startswith("duration_s") for item in args.set):
        duration_s = min(scenario.duration_s, _UNATTENDED_S)
        scenario = scenario.model_copy(update={"duration_s": duration_s})
    demo = Demo(scenario, args.seed)
    title = f"{name}: {scenario.drones} drones, {scenario.duration_s:g} s, seed {args.seed}"
    summarised = False

    def keep_going() -> bool:
        nonlocal summarised
        if demo.finished and not summarised:
            print_summaries(title, demo.summaries())
            if attended:
                print("The page stays up, and can run it again. Ctrl-C ends the demo.")
        summarised = demo.finished
        return attended or not demo.finished

    browse = attended and not args.no_browser
    service.run(demo, lambda: _announce(service.access.page_url, browse=browse), keep_going)


def _service(port: int | None, scenery: Scenery) -> Service:
    try:
        return Service("127.0.0.1", DEFAULT_PORT if port is None else port, scenery)
    except RunError:
        if port is not None:
            raise
        return Service("127.0.0.1", 0, scenery)


def _announce(url: str, *, browse: bool) -> None:
    print(f"Page: {url}")
    print("Two fleets meet the same attack, with the defence on and off.", flush=True)
    # With no screen, `webbrowser` would start a text browser on top of this terminal.
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if browse and (has_screen or sys.platform != "linux"):
        # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
