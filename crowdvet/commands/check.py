"""`crowdvet check`: the preflight checks, without flying or transmitting."""

import argparse
import json
import time
from contextlib import closing
from pathlib import Path

from onboard.errors import InputError
from onboard.host.runtime import Runtime, load_vehicle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("vehicle", type=Path, metavar="VEHICLE.yaml")
    parser.add_argument(
        "--timeout", type=float, default=10.0, metavar="S", help="how long to wait (default 10)"
    )
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.timeout <= 3600:
        raise InputError(f"--timeout: expected 0 to 3600 seconds, got {args.timeout:g}")
    with closing(Runtime(load_vehicle(args.vehicle), listen_only=True)) as runtime:
        deadline_s = time.monotonic() + args.timeout
        while True:
            results = runtime.check(runtime.run_round(cleared=False, stop=False))
            if time.monotonic() >= deadline_s or all(r.verdict != "wait" for r in results):
                break
    if args.json:
        print(json.dumps([result._asdict() for result in results], indent=2))
    else:
        for check, verdict, message in results:
            print(f"{verdict.upper():5} {check:14} {message}")
    return 0 if all(result.verdict == "pass" for result in results) else 1
