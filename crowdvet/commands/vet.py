"""`crowdvet vet`: vet the neighbours and publish the verdicts, while another program flies."""

import argparse
from contextlib import closing
from pathlib import Path

from onboard.host.feed import DEFAULT_PORT, FeedPublisher
from onboard.host.findings import findings_of
from onboard.host.installation import read_installation
from onboard.host.interrupts import stop_on_signal
from onboard.host.journal import Journal, background_logging
from onboard.host.runtime import Job, Runtime
from onboard.link.records.status import State


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("vehicle", type=Path, metavar="VEHICLE.yaml")
    add(
        "--port",
        type=int,
        default=DEFAULT_PORT,
        help=f"the feed's TCP port on 127.0.0.1 (default {DEFAULT_PORT}; 0 picks a free one)",
    )
    add("--verbose", action="store_true", help="log MAVSDK's messages too")


def run(args: argparse.Namespace) -> int:
    installation = read_installation(args.vehicle, make_key=True).complete()
    stop, journal, state = stop_on_signal(), Journal(), State.WAITING
    with (
        background_logging(verbose=args.verbose),
        closing(FeedPublisher(args.port)) as feed,
        closing(Runtime(installation, Job.VET)) as runtime,
    ):
        # One write, or a line that another thread logs could join the number.
        print(f"publishing each round on 127.0.0.1:{feed.port}\n", end="", flush=True)
        while state is not State.ENDED:
            inputs, outputs = runtime.run_round(stop=stop.is_set())
            feed.publish(findings_of(runtime.agent, inputs, outputs))
            journal.note_round(inputs.time_s, outputs, runtime.lateness_s)
            journal.note_checks(runtime.results)
            state = outputs.state
        journal.note_end(runtime.dropped)
    return 0
