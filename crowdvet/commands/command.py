"""`crowdvet command`: command the fleet through a running station."""

import argparse
import http.client
import json
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, get_args
from urllib.parse import urlsplit

from ground_station.ids import format_ids, parse_ids
from ground_station.lateness import LATE_S, clock_s
from ground_station.web.access import DEFAULT_PORT, Access, check_port, find_station
from ground_station.web.request import CommandRequest, VerbName
from onboard.base.schema import validate
from onboard.errors import InputError, RunError
from onboard.settings.yaml_file import read_text

# The station gives up on a drone before this, even with the longest route.
_TIMEOUT_S = 120.0
# Longer than the station takes to begin its watch.
_DRILL_POLL_S = 0.5
_VALUES = {
    "target": ("LATITUDE", "LONGITUDE"),
    "route": ("FILE",),
    "height": ("METRES",),
    "expel": ("IDS",),
    "admit": ("IDS",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("verb", choices=get_args(VerbName), help="`takeoff` climbs and holds; `start` also flocks")
    usages = ", ".join(f"`{verb} {' '.join(names)}`" for verb, names in _VALUES.items())
    add("values", nargs="*", metavar="VALUE", help=f"for {usages}")
    add("--drones", metavar="IDS", help="only these, such as 2,5 (default: all launched)")
    add("--lasting", action="store_true", help="for `expel`: drones store it, until `admit`")
    add("--duration", metavar="S", help="for `drill`: how long the ghost lasts (default: 20)")
    add("--port", type=int, default=DEFAULT_PORT, metavar="N", help="the station's --port")
    add("--json", action="store_true", help="print each drone's answer as JSON")


def run(args: argparse.Namespace) -> int:
    request = _request(args)
    station = find_station(check_port(args.port))
    outcome = _post(station, request)
    if args.verb == "drill":
        return _follow_drill(station, outcome, as_json=args.json)
    if args.json:
        print(json.dumps(outcome, indent=2))
    else:
        _show(args.verb, outcome)
    return 0 if outcome["accepted"] else 1


def _follow_drill(station: Access, outcome: dict[str, Any], *, as_json: bool) -> int:
    if not as_json:
        _show("drill", outcome)
    drill, told = None, as_json
    while drill is None or drill["running"]:
        time.sleep(_DRILL_POLL_S)
        drill = _ask(station, "/api/state", None, _TIMEOUT_S)["drill"]
        if drill["running"] and not told:
            host, ghost, left_s, told = drill["host"], drill["ghost"], drill["left_s"], True
            print(f"drill: drone {host} also sends as {ghost}; {left_s} s to go", flush=True)
    print(json.dumps(outcome | drill, indent=2) if as_json else "\n".join(drill_lines(drill)))
    return 0 if drill["verdict"] == "go" else 1


def drill_lines(drill: dict[str, Any]) -> Iterator[str]:
    yield f"drill: {drill['verdict'].upper()}"
    if drill["detection_s"] is not None:
        yield f"  The ghost and drone {drill['host']} were shut out in {drill['detection_s']:.1f} s"
    if drill["honest_untrusted_share"] is not None:
        yield f"  Honest drones were untrusted {drill['honest_untrusted_share']:.1%} of the time"
    yield from (f"  - {reason}" for reason in drill["reasons"])


def _show(verb: str, outcome: dict[str, Any]) -> None:
    for note in outcome.get("notes", ()):
        print(f"{verb}: {note}")
    drones: dict[tuple[str, str], list[int]] = {}
    for drone, result in outcome["results"].items():
        reason = outcome.get("reasons", {}).get(drone, "")
        drones.setdefault((result.replace("_", " "), reason), []).append(int(drone))
    for (result, reason), ids in drones.items():
        print(f"{verb}: {result}: {format_ids(ids)}" + (f" ({reason})" if reason else ""))


def _request(args: argparse.Namespace) -> CommandRequest:
    verb, values, names = args.verb, args.values, _VALUES.get(args.verb, ())
    if len(values) != len(names):
        raise InputError(f"expected `crowdvet command {' '.join((verb, *names))}`")
    wanted: dict[str, object] = {"verb": verb, "lasting": args.lasting}
    if verb == "target":
        wanted["target"] = {"latitude_deg": values[0], "longitude_deg": values[1]}
    elif verb == "route":
        wanted |= {"plan": read_text(Path(values[0])), "name": Path(values[0]).name}
    elif verb == "height":
        wanted["height_m"] = values[0]
    elif values:
        wanted["ids"] = sorted(parse_ids(values[0], verb))
    if args.duration is not None:
        if verb != "drill":
            raise InputError("--duration goes only with `drill`")
        wanted["ghost_s"] = args.duration
    if args.drones is not None:
        wanted["drones"] = sorted(parse_ids(args.drones, "--drones"))
    request = validate(CommandRequest, wanted, "command")
    # A plan that cannot be flown is refused here, so that it can be tried without a station.
    request.instruction()
    return request


def _post(station: Access, request: CommandRequest) -> Any:
    given_s = clock_s()
    try:
        station_clock_s = _ask(station, "/api/state", None, LATE_S).get("station_clock_s")
    except RunError as error:
        raise RunError(f"{request.verb} was not sent: {error}") from None
    # Without the keys that are not used, an older station takes the verbs that it knows.
    if station_clock_s is not None:
        waited_s = clock_s() - given_s
        request = request.model_copy(update={"station_clock_s": station_clock_s - waited_s})
    body = request.model_dump_json(exclude_defaults=True).encode()
    return _ask(station, "/api/command", body, _TIMEOUT_S)


def _ask(station: Access, path: str, body: bytes | None, timeout_s: float) -> Any:
    # Not urllib, which would hand the token to any proxy named in the environment.
    connection = http.client.HTTPConnection(urlsplit(station.url).netloc, timeout=timeout_s)
    headers = {"Authorization": f"Bearer {station.token}", "Content-Type": "application/json"}
    try:
        with closing(connection):
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            answer = json.load(response)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise RunError(f"the station at {station.url} did not answer: {error}") from None
    if response.status != 200:
        raise (InputError if response.status == 400 else RunError)(answer.get("error"))
    return answer
