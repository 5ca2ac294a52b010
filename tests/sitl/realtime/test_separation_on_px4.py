"""Six real PX4s and flight processes keep apart, by the simulator's true positions."""

import csv
import json
import math
from collections import defaultdict
from itertools import combinations

import pytest

from crowdvet.cli import main
from onboard.base.geo import LocalFrame
from sitl.scenario import Scenario
from tests.ground_station.plans import plan_text
from tests.vehicles import PX4_MARKS

pytestmark = PX4_MARKS

FLIGHTS = {
    "squeeze": ["insider", "duration_s=30"],
    "dead radio": ["px4", "attack.spawners=0", "faults=[{kind: radio, at_s: 8, drones: [2]}]"],
    "dead process": ["px4", "attack.spawners=0", "faults=[{kind: process, at_s: 8, drones: [2]}]"],
    "fast route": [
        *("px4", "attack.spawners=0", "duration_s=70", "limits.speed_mps=10", "radio.delay_s=0.3"),
        "target={path: route, plan: corner.plan}",
    ],
}


def fly(folder, capsys, scenario, *keys):
    """The summary, and where each honest drone was at each instant."""
    options = [f"--set={key}" for key in ("drones=6", "duration_s=25", *keys)]
    assert main(["sim", scenario, "--autopilot=px4", "--json", f"--out={folder}", *options]) == 0
    instants = defaultdict(dict)
    for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        if row["role"] == "honest":
            place = [float(row[f"{axis}_m"]) for axis in ("north", "east", "down")]
            instants[row["time_s"]][row["id"]] = place
    return json.loads(capsys.readouterr().out), list(instants.values())


@pytest.mark.parametrize("flight", FLIGHTS)
def test_honest_drones_keep_apart(flight, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plan = plan_text(LocalFrame(Scenario().origin), [(0, 0), (120, 0), (120, 80)], 15, speed_mps=7)
    (tmp_path / "corner.plan").write_text(plan)
    summary, instants = fly(tmp_path / "run", capsys, *FLIGHTS[flight])
    pairs = (pair for now in instants for pair in combinations(now.values(), 2))
    assert min(math.dist(*pair) for pair in pairs) >= 1.5
    assert summary["failures"] == []
    # A flock that never set off would keep apart too.
    assert max(north_m for north_m, _, _ in instants[-1].values()) > 40
