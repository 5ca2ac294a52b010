"""`crowdvet fly`: the onboard module."""

import argparse
import logging
import os
import threading
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path

from onboard.errors import RunError
from onboard.host.feed import DEFAULT_PORT, FeedPublisher
from onboard.host.findings import findings_of
from onboard.host.installation import read_installation
from onboard.host.interrupts import stop_on_signal
from onboard.host.journal import Journal, background_logging, in_words
from onboard.host.runtime import Job, Runtime
from onboard.link.records.status import State
from onboard.mission.machine import Event

_log = logging.getLogger("onboard.host.feed")

# A takeover is the pilot's right. These are ours to answer for.
_FAILURES = {
    Event.AUTOPILOT_LOST,
    Event.STALLED,
    Event.FAILSAFE,
    Event.TIMED_OUT,
    Event.POSITION_LOST,
}
# One forged frame can fail the first, and a receiver that is still settling the others.
_NEVER_FATAL = ("identities", "position", "spacing")
# Long enough for the other problems to show, and for the ground station to be told.
_UNFIT_S = 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("vehicle", type=Path, metavar="VEHICLE.yaml")
    parser.add_argument(
        "--port",
        type=int,
        help=f"the feed's TCP port on 127.0.0.1 (default {DEFAULT_PORT} if free; 0 picks one)",
    )
    parser.add_argument("--verbose", action="store_true", help="log MAVSDK's messages too")
    parser.add_argument(
        "--service",
        action="store_true",
        help="never exit on a failed check, but keep telling the ground station about it",
    )


def run(args: argparse.Namespace) -> int:
    installation = read_installation(args.vehicle, make_key=True).complete()
    # A drone that waits for the operator has somebody to tell.
    patient = args.service or installation.settings.mission.start == "operator"
    # systemd keeps this folder across restarts, and empties it when the service is stopped.
    folder = os.environ.get("RUNTIME_DIRECTORY") if args.service else None
    marker = Path(folder) / "has-flown" if folder else None
    stop = stop_on_signal()
    with (
        background_logging(verbose=args.verbose),
        _feed(args.port) as feed,
        closing(Runtime(installation, Job.FLY, marker)) as runtime,
    ):
        journal = Journal()
        try:
            _fly(runtime, journal, feed, stop, patient=patient)
        finally:
            journal.note_end(runtime.dropped)
    return 0


def _feed(port: int | None) -> AbstractContextManager[FeedPublisher | None]:
    """Unless a port was asked for, the drone flies whether or not it can publish."""
    try:
        feed = FeedPublisher(DEFAULT_PORT if port is None else port)
    except RunError as error:
        if port is not None:
            raise
        _log.info("flying without a feed: %s", error)
        return nullcontext()
    if port is None:
        _log.info("publishing each round on 127.0.0.1:%d", feed.port)
    else:
        # One write, or a line that another thread logs could join the number.
        print(f"publishing each round on 127.0.0.1:{feed.port}\n", end="", flush=True)
    return closing(feed)


def _fly(
    runtime: Runtime,
    journal: Journal,
    feed: FeedPublisher | None,
    stop: threading.Event,
    *,
    patient: bool,
) -> None:
    failure = unfit_since_s = None
    while True:
        inputs, outputs = runtime.run_round(stop=stop.is_set())
        if feed and feed.has_readers():
            feed.publish(findings_of(runtime.agent, inputs, outputs))
        journal.note_round(inputs.time_s, outputs, runtime.lateness_s)
        journal.note_controller(runtime.agent.guidance.controller_fault)
        if outputs.cause in _FAILURES:
            failure = outputs.cause
        if outputs.state is State.ENDED:
            break
        if outputs.state is not State.WAITING:
            continue
        journal.note_checks(runtime.results)
        fixes = [
            f"{check}: {how}"
            for check, verdict, how in runtime.results
            if verdict == "fix" and check not in _NEVER_FATAL
        ]
        heartbeat = inputs.vehicle.heartbeat
        # A vehicle that is already up keeps telling its neighbours where it is.
        if patient or not fixes or (heartbeat and heartbeat.armed):
            unfit_since_s = None
        elif unfit_since_s is None:
            unfit_since_s = inputs.time_s
        elif inputs.time_s - unfit_since_s >= _UNFIT_S:
            raise RunError("\n  ".join(["not fit to fly:", *fixes]))
    if failure:
        raise RunError(f"the flight was left to PX4: {in_words(failure.name)}")
