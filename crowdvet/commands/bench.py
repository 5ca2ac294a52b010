"""`crowdvet bench`: the cost of whole rounds, beside pymavlink alone parsing the same frames."""

import argparse
import json
import resource
import secrets
import sys
import time

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from onboard.agent import Agent
from onboard.errors import InputError, RunError
from onboard.host.collector import settle_collector
from onboard.link.signing import KEY_BYTES
from sitl.scenario import LAST_GHOST_ID, Scenario, vehicle_settings
from sitl.studies.traffic import fleet_traffic, forgeries
from sitl.world.credentials import Credentials

_SIZES = (16, 64, 250)
# Long enough for the largest fleet to be vetted.
_WARM_UP_ROUNDS = 320


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--identities", type=int, metavar="N", help="default: 16, 64 and 250; with --json, 16")
    add("--rounds", type=int, default=600, metavar="N", help="rounds to time (default 600)")
    add("--forged", type=int, default=0, metavar="N", help="forged datagrams a second, on top")
    add("--json", action="store_true", help="print the figures as JSON")


def measure(identities: int, rounds: int, forged_per_s: int = 0) -> dict[str, float]:
    scenario = Scenario.model_validate({"drones": identities, "attack": {"spawners": 0}})
    credentials = Credentials(scenario, 0, *(secrets.token_bytes(KEY_BYTES) for _ in range(2)))
    agent = Agent(vehicle_settings(scenario, "crowd", 1, hacked=False), credentials.keys_of(1))
    # With no key set, pymavlink does not even check the signatures.
    parser = mavlink.MAVLink(None)
    # As the flight process does once it has started.
    settle_collector()
    samples = []
    for number, inputs in enumerate(fleet_traffic(scenario, credentials, _WARM_UP_ROUNDS + rounds)):
        count = round(forged_per_s / scenario.rate_hz) if number >= _WARM_UP_ROUNDS else 0
        attacked = [*forgeries(inputs, credentials, identities, count), *inputs.datagrams]
        start_s = time.perf_counter()
        outputs = agent.step(inputs._replace(datagrams=attacked))
        middle_s = time.perf_counter()
        for datagram in inputs.datagrams:
            parser.parse_buffer(datagram)
        parse_s = time.perf_counter() - middle_s
        samples.append((middle_s - start_s, parse_s, len(outputs.datagram), len(outputs.trusted)))
    refused = sum(agent.dropped.pop(cause, 0) for cause in ("bad proof", "flood") if forged_per_s)
    if agent.dropped:
        raise RunError(f"the agent dropped benchmark traffic: {dict(agent.dropped)}")
    round_s, parse_s, sent_bytes, trusted = np.transpose(samples[_WARM_UP_ROUNDS:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "identities": identities,
        "trusted": round(float(trusted.mean())),
        "round_ms_p50": round(float(np.median(round_s)) * 1e3, 3),
        "round_ms_p99": round(float(np.percentile(round_s, 99)) * 1e3, 3),
        "parse_ms_p50": round(float(np.median(parse_s)) * 1e3, 3),
        "peak_rss_mb": round(peak / (2**20 if sys.platform == "darwin" else 2**10), 1),
        "sent_bytes_per_s": round(float(sent_bytes.mean()) * scenario.rate_hz),
        "forgeries_refused": refused,
    }


def run(args: argparse.Namespace) -> int:
    if args.identities is not None and not 2 <= args.identities <= LAST_GHOST_ID:
        raise InputError(f"--identities: expected 2 to {LAST_GHOST_ID}, got {args.identities}")
    if not 1 <= args.rounds <= 1_000_000:
        raise InputError(f"--rounds: expected 1 to 1000000, got {args.rounds}")
    if not 0 <= args.forged <= 100_000:
        raise InputError(f"--forged: expected 0 to 100000, got {args.forged}")
    sizes = [args.identities] if args.identities else _SIZES
    if args.json:
        print(json.dumps(measure(sizes[0], args.rounds, args.forged), indent=2))
        return 0
    for size in sizes:
        figures = measure(size, args.rounds, args.forged)
        if size == sizes[0]:
            print("  ".join(figures))
        print("  ".join(f"{value:{len(name)}g}" for name, value in figures.items()), flush=True)
    return 0
