"""`crowdvet check`: the preflight checks, without flying or transmitting."""

import argparse
import json
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import groupby
from pathlib import Path

from onboard.errors import InputError, RunError
from onboard.host import px4_params
from onboard.host.installation import Installation, read_installation
from onboard.host.preflight import Result
from onboard.host.runtime import Job, Runtime


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("vehicle", type=Path, metavar="VEHICLE.yaml")
    add("--timeout", type=float, default=10.0, metavar="S", help="how long to wait (default 10)")
    add(
        "--set-params",
        "--set-parameters",
        action="store_true",
        help="first set the PX4 parameters that the checks ask for; the vehicle must be disarmed",
    )
    add("--json", action="store_true", help="print the results as JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.timeout <= 3600:
        raise InputError(f"--timeout: expected 0 to 3600 seconds, got {args.timeout:g}")
    installation = read_installation(args.vehicle, make_key=False)
    with closing(Runtime(installation, Job.CHECK)) as runtime:
        if args.set_params:
            _set_parameters(runtime, installation.complete(), args.timeout)
        _run_until(runtime, args.timeout, lambda: all(r.verdict != "wait" for r in runtime.results))
    if args.json:
        rows = [_row(list(same)) for _, same in groupby(runtime.results, lambda r: r.check)]
        print(json.dumps(rows, indent=2))
    else:
        for check, verdict, message in runtime.results:
            print(f"{verdict.upper():5} {check:14} {message}")
    # A file that cannot be used is bad input, even though all the rest has been checked.
    installation.complete()
    return 0 if runtime.cleared else 1


def _run_until(runtime: Runtime, timeout_s: float, done: Callable[[], bool]) -> None:
    deadline_s = time.monotonic() + timeout_s
    runtime.run_round()
    while time.monotonic() < deadline_s and not done():
        runtime.run_round()


def _row(results: Sequence[Result]) -> dict[str, object]:
    """One check. Its verdict and message are those of its gravest problem, or of its pass."""
    problems = [result for result in results if result.blocks]
    first = min(problems, key=lambda result: result.verdict != "fix", default=results[-1])
    return first._asdict() | {
        "verdict": first.verdict if problems else "pass",
        "problems": [problem.message for problem in problems],
        "warnings": [result.message for result in results if result.verdict == "warn"],
    }


def _set_parameters(runtime: Runtime, installation: Installation, timeout_s: float) -> None:
    settings, listed, autopilot = installation.settings, installation.parameters, runtime.autopilot
    _run_until(runtime, timeout_s, lambda: autopilot.has_read_parameters)
    identity, found = autopilot.telemetry.identity, autopilot.parameters
    if identity is None or not identity.is_px4 or not found:
        reason = autopilot.fault.message if autopilot.fault else "PX4 has not answered"
        raise RunError(f"no parameter was set: {reason}")
    changes = px4_params.changes(found, listed, pilot=settings.autopilot.pilot)
    wanted = {name: value for name, value, _ in changes + px4_params.advisable(found, listed)}
    if identity.system_id != settings.system_id:
        wanted["MAV_SYS_ID"] = settings.system_id
    for name, value in wanted.items():
        autopilot.set_parameter(name, value)
        note = "; it takes effect when PX4 reboots" if name == "MAV_SYS_ID" else ""
        print(f"set {name} to {value:g}{note}", file=sys.stderr)
    # The verdicts that stand were reached before the changes.
    stale = runtime.results
    _run_until(runtime, timeout_s + 1, lambda: runtime.results is not stale)
