"""`crowdvet command`: command the fleet through a running station."""

import argparse
import http.client
import json
from contextlib import closing
from typing import Any, get_args
from urllib.parse import urlsplit

from ground_station.ids import format_ids, parse_ids
from ground_station.web.access import DEFAULT_PORT, Access, check_port, find_station
from ground_station.web.request import CommandRequest, VerbName
from onboard.base.schema import validate
from onboard.errors import InputError, RunError

# The station gives up on a drone well before this.
_TIMEOUT_S = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("verb", choices=get_args(VerbName), help="`takeoff` climbs and holds; `start` also flocks")
    add("latitude", nargs="?", metavar="LATITUDE", help="for `target`, in degrees")
    add("longitude", nargs="?", metavar="LONGITUDE")
    add("--drones", metavar="IDS", help="only these, such as 2,5 (default: all launched)")
    add("--port", type=int, default=DEFAULT_PORT, metavar="N", help="the station's --port")
    add("--json", action="store_true", help="print each drone's answer as JSON")


def run(args: argparse.Namespace) -> int:
    request = _request(args)
    outcome = _post(find_station(check_port(args.port)), request)
    if args.json:
        print(json.dumps(outcome, indent=2))
    else:
        drones: dict[str, list[int]] = {}
        for drone, result in outcome["results"].items():
            drones.setdefault(result.replace("_", " "), []).append(int(drone))
        for result, ids in drones.items():
            print(f"{args.verb}: {result}: {format_ids(ids)}")
    return 0 if outcome["accepted"] else 1


def _request(args: argparse.Namespace) -> CommandRequest:
    wanted: dict[str, object] = {"verb": args.verb}
    if args.latitude is not None:
        wanted["target"] = {"latitude_deg": args.latitude, "longitude_deg": args.longitude}
    if args.drones is not None:
        wanted["drones"] = sorted(parse_ids(args.drones, "--drones"))
    return validate(CommandRequest, wanted, "command")


def _post(station: Access, request: CommandRequest) -> Any:
    # Not urllib, which would hand the token to any proxy named in the environment.
    connection = http.client.HTTPConnection(urlsplit(station.url).netloc, timeout=_TIMEOUT_S)
    headers = {"Authorization": f"Bearer {station.token}", "Content-Type": "application/json"}
    try:
        with closing(connection):
            connection.request("POST", "/api/command", request.model_dump_json(), headers)
            response = connection.getresponse()
            answer = json.load(response)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise RunError(f"the station at {station.url} did not answer: {error}") from None
    if response.status != 200:
        raise (InputError if response.status == 400 else RunError)(answer.get("error"))
    return answer
