"""Holds `crowdvet report` against the simulator's truth.

    python -m tests.ground_station.against_truth FLIGHT...

Each flight is a seed of the gauntlet, or a scenario file. It is reported on twice: from the
station's log, and with the drones' logs too. The exit status is 1 if a report disagrees.
"""

import contextlib
import io
import json
import math
import sys
import tempfile
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path

from crowdvet.cli import main
from onboard.base.geo import LocalFrame
from sitl.scenario import load_scenario
from sitl.studies.random_flight import random_flight
from tests.ground_station.flown import fly_with_logs

# Positions are sent in whole centimetres, and carried on for up to a quarter of a second.
SLACK_M = 0.15
# A verdict or a failsafe that is briefer than this may fall between two reports.
LASTS_S = 2.0


class Truth:
    """Times are Unix times."""

    def __init__(self):
        self.closest = (math.inf, None, None)
        self.error_m = Counter()
        """The furthest that each drone's own estimate was from where it was."""
        self.failsafe_s, self.distrusted_s = defaultdict(list), defaultdict(list)
        self.doubted_s = defaultdict(list)

    def watch(self, simulation):
        unix_s, frame = simulation.unix_s, LocalFrame(simulation.scenario.origin)
        self.round_s = 1 / simulation.scenario.rate_hz
        drones = dict(enumerate(simulation.autopilots, 1))
        for (a, one), (b, other) in combinations(drones.items(), 2):
            if one.armed or other.armed:
                apart_m = math.dist(one.airframe.position_ned_m, other.airframe.position_ned_m)
                self.closest = min(self.closest, (apart_m, (a, b), unix_s))
        for drone, autopilot in drones.items():
            state = autopilot.state(simulation.time_s)
            if state.fix and state.position_valid:
                off_m = math.dist(frame.to_ned(*state.fix[1:4]), autopilot.airframe.position_ned_m)
                self.error_m[drone] = max(self.error_m[drone], off_m)
            if autopilot.failsafe and autopilot.armed:
                self.failsafe_s[drone].append(unix_s)
        honest = simulation.world.cast.honest(simulation.time_s)
        voters = [each for each, ok in zip(simulation.outputs, honest, strict=True) if ok]
        heard = Counter(k for each in voters for k in each.heard)
        against = Counter(k for each in voters for k in each.heard - each.trusted)
        for k, count in against.items():
            self.doubted_s[k].append(unix_s)
            is_hacked = k not in drones or not honest[k - 1]
            if is_hacked and count == heard[k] and 2 * count > len(voters):
                self.distrusted_s[k].append(unix_s)

    def lasting(self, times_s):
        return {k for k, each in times_s.items() if len(each) * self.round_s >= LASTS_S}


def disagreements(report, truth):
    """Yields (whether the logs could have shown it, words)."""
    start_s = report["start_unix_s"]
    silent = {k for each in report["incidents"] if each["kind"] == "silent" for k in each["ids"]}
    true_m, pair, _ = truth.closest
    found = report["closest_ever"]
    error_m = max(sum(truth.error_m[k] for k in ids) for ids in (pair, found["ids"]))
    if abs(found["distance_m"] - true_m) > error_m + SLACK_M:
        unseen = any(report["unmeasured_s"].get(str(k), 0) >= 1 for k in pair)
        yield (
            not (unseen and found["distance_m"] > true_m),
            f"closest {found}, truly {true_m:.2f} m {pair}, error {error_m:.2f} m",
        )

    rejected = [each for each in report["rejections"] if each["by"] == "fleet"]
    for each in rejected:
        if not any(abs(start_s + each["time_s"] - at) < 4 for at in truth.doubted_s[each["id"]]):
            # The station also rejects a stranger that no drone hears.
            yield "vouches" not in each["reason"], f"nobody distrusted {each['id']} at the time"
    if missed := truth.lasting(truth.distrusted_s) - {each["id"] for each in report["rejections"]}:
        yield True, f"the rejection of {sorted(missed)} is missing"

    told = {each["id"] for each in report["failsafes"] if each["kind"] == "failsafe"}
    for drone in told - truth.failsafe_s.keys():
        yield True, f"drone {drone} had no failsafe"
    for drone in truth.lasting(truth.failsafe_s) - told:
        yield drone not in silent, f"the failsafe of drone {drone} is missing"


def report_on(*logs):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        assert main(["report", *map(str, logs), "--json"]) == 0
    return json.loads(out.getvalue())


def check(name):
    scenario = random_flight(int(name), []).scenario if name.isdigit() else load_scenario(name)
    truth, agrees = Truth(), True
    with tempfile.TemporaryDirectory() as folder:
        fly_with_logs(scenario, Path(folder), int(name) if name.isdigit() else 0, truth.watch)
        for kind, logs in (("station", Path(folder) / "swarm.tlog"), ("all logs", folder)):
            report = report_on(logs)
            print(
                f"{name}, {kind}: closest {report['closest_ever']['distance_m']:.2f} m, truly "
                f"{truth.closest[0]:.2f}; {len(report['first_rejected_s'])} rejected; "
                f"PX4 failsafes of {sorted(truth.failsafe_s)}",
                flush=True,
            )
            for was_knowable, words in disagreements(report, truth):
                print(f"  {'DISAGREES' if was_knowable else 'not in these logs'}: {words}")
                agrees &= not was_knowable
    return agrees


if __name__ == "__main__":
    agreeing = sum(map(check, sys.argv[1:]))
    print(f"{agreeing} of {len(sys.argv) - 1} flights agree")
    sys.exit(agreeing < len(sys.argv) - 1)
