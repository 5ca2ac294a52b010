"""`crowdvet fly`: the onboard module."""

import argparse
import signal
import threading
import time
from contextlib import closing
from pathlib import Path

from onboard.errors import RunError
from onboard.flight.machine import Event
from onboard.host.journal import Journal, background_logging, in_words
from onboard.host.runtime import Runtime, load_vehicle
from onboard.link.status import State

# A takeover is the pilot's right. These are ours to answer for.
_FAILURES = {
    Event.AUTOPILOT_LOST,
    Event.STALLED,
    Event.FAILSAFE,
    Event.TIMED_OUT,
    Event.POSITION_LOST,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("vehicle", type=Path, metavar="VEHICLE.yaml")
    parser.add_argument("--verbose", action="store_true", help="log MAVSDK's messages too")


def run(args: argparse.Namespace) -> int:
    settings = load_vehicle(args.vehicle)
    stop = threading.Event()

    def ask_to_stop(number: int, _: object) -> None:
        stop.set()
        # A second signal ends the process at once, even if the loop has hung.
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, ask_to_stop)
    # A dropped SSH session must not end a flight.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with background_logging(verbose=args.verbose), closing(Runtime(settings)) as runtime:
        journal = Journal()
        try:
            _fly(runtime, journal, stop)
        finally:
            journal.note_end(runtime.dropped)
    return 0


def _fly(runtime: Runtime, journal: Journal, stop: threading.Event) -> None:
    cleared, failure = False, None
    while True:
        outputs = runtime.run_round(cleared=cleared, stop=stop.is_set())
        journal.note_round(time.monotonic(), outputs, runtime.lateness_s)
        if outputs.cause in _FAILURES:
            failure = outputs.cause
        if outputs.state is State.ENDED:
            break
        if outputs.state is State.WAITING:
            results = runtime.check(outputs)
            journal.note_checks(results)
            cleared = all(result.verdict == "pass" for result in results)
            # One forged frame can fail the check on identities, and must not end the process.
            ours = (result for result in results if result.check != "identities")
            fixes = [f"{check}: {how}" for check, verdict, how in ours if verdict == "fix"]
            # A vehicle that is already up keeps telling its neighbours where it is.
            if fixes and not runtime.armed:
                raise RunError("\n  ".join(["not fit to fly:", *fixes]))
    if failure:
        raise RunError(f"the flight was left to PX4: {in_words(failure.name)}")
