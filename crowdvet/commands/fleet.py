"""`crowdvet fleet`: from one file to a folder for each drone, rehearsed and installed."""

import argparse
import json
import re
import shlex
import sys
from collections.abc import Callable
from functools import partial
from getpass import getpass
from pathlib import Path
from typing import Any, get_args

from crowdvet.commands.command import drill_lines
from ground_station.fleet.build import Built, build_fleet
from ground_station.fleet.collect import collect
from ground_station.fleet.dependencies import parse_computer
from ground_station.fleet.deploy import deploy
from ground_station.fleet.file import Positioning
from ground_station.fleet.folder import STATION, drone_folder
from ground_station.fleet.remote import Drone, Login, Say, drones_of, on_each
from ground_station.fleet.starter import Choices, write_fleet_file
from ground_station.ids import counted, format_ids, parse_ids
from ground_station.web.access import DEFAULT_PORT, check_port
from onboard.base.geo import Origin
from onboard.base.schema import validate
from onboard.errors import InputError, RunError
from onboard.host.preflight.flock import safe_speeds

_LONG_STALL_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(required=True, metavar="STEP")
    for name, summary, add_options, step in (
        ("init", "write a fleet file that builds as it stands", _init_options, _init),
        ("build", "write a folder for each drone, and one for the station", _build_options, _build),
        ("rehearse", "fly a built fleet on this computer", _rehearse_options, _rehearse),
        ("deploy", "install each drone's folder on it, over SSH", _deploy_options, _deploy),
        ("collect", "fetch each drone's flight logs, over SSH", _collect_options, _collect),
    ):
        subparser = steps.add_parser(name, help=summary, description=summary)
        add_options(subparser)
        subparser.set_defaults(step=step)


def run(args: argparse.Namespace) -> int:
    args.step(args)
    return 0


def _init_options(parser: argparse.ArgumentParser) -> None:
    add, default = parser.add_argument, Choices(drones=6)
    add("file", type=Path, metavar="FILE")
    add("--drones", type=int, default=default.drones, metavar="N", help="default: %(default)s")
    add(
        "--site",
        metavar="LAT,LON,ALT",
        help="the field, in degrees and metres above sea level; "
        "in the south, write --site=-33.9,18.4,20",
    )
    add("--positioning", choices=get_args(Positioning), default=default.positioning)
    add("--plan", type=Path, metavar="FILE", help="a QGroundControl plan to suit the fleet to")
    add("--country", metavar="XX", help="two letters, for the radio's legal channels and power")
    add("--autopilot", default=default.autopilot, metavar="URL", help="default: %(default)s")
    add(
        "--interface",
        default=default.interface,
        metavar="NAME",
        help="the drones' Wi-Fi adapter (default: %(default)s)",
    )
    add("--station-interface", metavar="NAME", help="the laptop's, if it has another name")


def _init(args: argparse.Namespace) -> None:
    given = Choices(*(getattr(args, name) for name in Choices._fields))
    notes = write_fleet_file(args.file, given._replace(site=_site(args.site)))
    print(f"Wrote {args.file}, for {counted(args.drones, 'drone')}.", *notes, sep="\n")
    if args.site is None:
        print("Its site is an example, good for a rehearsal. Change it before a real flight.")
    print(f"Next: crowdvet fleet build {_typed(args.file)} --out DIR")


def _typed(path: Path) -> str:
    """As it must be typed in a shell."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _site(text: str | None) -> Origin | None:
    if text is None:
        return None
    values = re.split(r"[,\s]+", text.strip())
    if len(values) != len(Origin.model_fields):
        raise InputError(f"--site: expected LAT,LON,ALT, such as 47.3977,8.5456,488, got {text!r}")
    return validate(Origin, dict(zip(Origin.model_fields, values, strict=True)), "--site")


def _build_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE")
    add("--out", type=Path, required=True, metavar="DIR", help="building again keeps its keys")
    add("--keys", type=Path, metavar="DIR", help="use the keys in this folder, not new ones")
    add(
        "--wheels",
        action="append",
        default=[],
        metavar="MACHINE[:PYTHON]",
        help="carry the dependencies, for drones with no internet: aarch64 or x86_64, "
        "and their Python if it is not 3.11, as in aarch64:3.13",
    )


def _build(args: argparse.Namespace) -> None:
    built = build_fleet(args.file, args.out, args.keys, list(map(parse_computer, args.wheels)))
    _show_build(built, args.out)
    for caution in built.cautions:
        print(f"Caution: {caution}", file=sys.stderr)


def _show_build(built: Built, out: Path) -> None:
    for drone, vehicle in built.design.vehicles.items():
        key = "new key" if drone in built.new_drone_keys else "key kept"
        place, return_m = vehicle.link.serial or vehicle.link.listen, built.design.returns_m[drone]
        print(f"{out / drone_folder(drone)}: {place}, returns at {return_m:g} m, {key}")
    keys = "new keys" if built.new_fleet_keys else "keys kept"
    print(
        f"{out / STATION}: {keys}. It alone can command the fleet; keep it safe, and off the drones"
    )
    print(f"For this fleet, {safe_speeds(built.design.common)}")
    for name in built.modules:
        print(f"{name}: copied for the drones. Build again whenever you change it")
    for path in built.retired:
        print(
            f"{path}: moved here, as it has left the file. "
            "Its key is revoked once any drone has this build"
        )
    for path in built.edited:
        print(f"{path}: changed by hand since the last build, and kept under this name")
    print(f"Next: crowdvet fleet rehearse {_typed(out)}")
    print(f"Then: crowdvet fleet deploy {_typed(out)}")


def _remote_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="what `fleet build` wrote")
    add("--drones", metavar="IDS", help="only these, such as 2,5")
    add("--host", metavar="USER@HOST", help="such as 'pi@drone-{id}.local' (default: the file's)")
    add("--ssh", default="ssh", metavar="COMMAND", help="such as 'ssh -i KEY' (default: ssh)")
    add("--ask-sudo", action="store_true", help="ask once for the password that sudo wants")
    add("--prefix", default="", metavar="DIR", help="a trial without root, under this folder there")
    add("--json", action="store_true", help="print each drone's result as JSON")


def _deploy_options(parser: argparse.ArgumentParser) -> None:
    _remote_options(parser)
    parser.add_argument(
        "--disarmed", action="store_true", help="your word for it, where a drone cannot tell"
    )


def _collect_options(parser: argparse.ArgumentParser) -> None:
    _remote_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="LOGS")


def _deploy(args: argparse.Namespace) -> None:
    _on_the_drones(args, partial(deploy, disarmed=args.disarmed))


def _collect(args: argparse.Namespace) -> None:
    _on_the_drones(args, partial(collect, out=args.out))


def _on_the_drones(args: argparse.Namespace, job: Callable[[Drone, Say], str]) -> None:
    try:
        ssh = shlex.split(args.ssh) or ["ssh"]
    except ValueError as error:
        raise InputError(f"--ssh: {error}") from None
    only = None if args.drones is None else parse_ids(args.drones, "--drones")
    password = getpass("Password for sudo on the drones: ") if args.ask_sudo else ""
    drones = drones_of(args.folder, Login(ssh, args.host, args.prefix, password), only)
    outcomes = on_each(drones, job, lambda line: print(line, file=sys.stderr, flush=True))
    if args.json:
        print(json.dumps({"drones": [each._asdict() for each in outcomes]}, indent=2))
    else:
        for each in outcomes:
            print(f"Drone {each.id}: {each.result}: {each.message}")
    if left := [str(each.id) for each in outcomes if not each.is_done]:
        raise RunError(f"not every drone is done; run this again with --drones {','.join(left)}")


def _rehearse_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="what `fleet build` wrote")
    add("--autopilot", choices=("standin", "px4"), help="default: standin, or px4 with --px4")
    add("--px4", type=Path, metavar="PATH", help="a PX4 SITL build folder or binary")
    add("--plan", type=Path, metavar="FILE", help="fly this plan (default: the station's, if any)")
    add(
        "--duration",
        type=float,
        default=20.0,
        metavar="S",
        help="how long to flock if there is no plan (default: 20)",
    )
    add("--port", type=int, metavar="N", help=f"the page's (default: {DEFAULT_PORT}; 0: any)")
    add("--out", type=Path, metavar="DIR", help="keep the truth, the logs and a summary here")
    add("--json", action="store_true", help="print the summary as JSON")
    add(
        "--fault",
        action="append",
        default=[],
        metavar="KIND=VALUE",
        help="spoil the radios: stuck=ID, deaf=ID, loss=0.6, late_s=0.8, or antenna_db=10 for "
        "a ghost with an antenna of its own",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--sorties", type=int, default=1, metavar="N", help="how many to fly unattended")
    add("--manual", action="store_true", help="give the commands yourself, until Ctrl-C")
    add(
        "--drill",
        nargs="?",
        const="ground",
        choices=("ground", "hold"),
        help="run a drill in place of a sortie, by default on the ground",
    )


def _rehearse(args: argparse.Namespace) -> None:
    from sitl.realtime.rehearsal.run import Options, rehearse

    if args.sorties < 1:
        raise InputError(f"--sorties: expected 1 or more, got {args.sorties}")
    if not 0 <= args.duration <= 86_400:
        raise InputError(f"--duration: expected 0 to 86400 seconds, got {args.duration:g}")
    if args.px4 and args.autopilot == "standin":
        raise InputError("--px4 does not go with --autopilot standin")
    options = Options(
        autopilot=args.autopilot or ("px4" if args.px4 else "standin"),
        px4=args.px4,
        sorties=0 if args.manual or args.drill else args.sorties,
        plan=args.plan,
        duration_s=args.duration,
        port=args.port and check_port(args.port),
        out=args.out,
        drill=args.drill,
        faults=args.fault,
    )
    stream = sys.stderr if args.json else sys.stdout
    summary = rehearse(args.folder, options, lambda line: print(line, file=stream, flush=True))
    if args.json:
        print(json.dumps(summary, indent=2))
    else:
        _show_rehearsal(summary)
    if summary["longest_stall_s"] > _LONG_STALL_S:
        print("This computer stalled, so the drones lost sight of each other", file=sys.stderr)
    faults = list(summary["failures"])
    if summary["collision"]:
        faults.append(f"COLLISION: {_closest(summary)}")
    if summary["drill"] and summary["drill"]["verdict"] != "go":
        faults.append("the drill's verdict is no-go")
    if faults:
        raise RunError("\n".join(faults))


def _show_rehearsal(summary: dict[str, Any]) -> None:
    for number, sortie in enumerate(summary["sorties"], 1):
        print(
            f"Sortie {number}: drones {format_ids(summary['drones'])} flew for "
            f"{sortie['duration_s']:.0f} s, up to {sortie['highest_m']:.0f} m, and landed within "
            f"{max(sortie['landing_error_m'].values()):.2f} m of their spots"
        )
    if summary["drill"]:
        print("\n".join(drill_lines(summary["drill"])))
    if summary["closest_ids"]:
        print(f"Closest pair: {_closest(summary)}")


def _closest(summary: dict[str, Any]) -> str:
    one, other = summary["closest_ids"]
    return f"drones {one} and {other}, {summary['closest_m']:.2f} m at {summary['closest_s']:.0f} s"
