"""A drone of each earlier release flies beside today's."""

import json
import math
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest

from onboard.agent import Outputs
from onboard.link.ed25519 import public_key_of
from onboard.link.records.commands import Verb
from onboard.link.records.status import State, Trouble
from tests.fleet import FLEET_KEY, OPERATOR_KEY, ORIGIN, Fleet, enrolled_key, own_key

COMMITS = {"0.1": "707bac3", "0.2": "e5cdcbb"}
HERE = Path(__file__).parent


class ReleasedAgent:
    def __init__(self, process):
        self.process, self.dropped = process, 0

    def step(self, inputs):
        datagrams = [datagram.hex() for datagram in inputs.datagrams]
        scores = [(each.identity, each.score) for each in inputs.measurements]
        vehicle = inputs.vehicle
        line = [inputs.time_s, inputs.unix_s, vehicle.heartbeat, vehicle.fix, datagrams, scores]
        print(json.dumps(line), file=self.process.stdin, flush=True)
        datagram, setpoint, state, trusted, self.dropped = json.loads(
            self.process.stdout.readline()
        )
        ids = frozenset(trusted)
        return Outputs(
            bytes.fromhex(datagram), setpoint, None, State(state), None, Trouble(0), ids, ids
        )


@pytest.fixture
def released(release, sections, tmp_path):
    archive = subprocess.run(
        ["git", "archive", COMMITS[release], "onboard"], cwd=HERE.parents[1], capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"commit {COMMITS[release]} is not in this checkout's history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    # Beside the old source, the script imports that and not today's.
    script = tmp_path / "drone.py"
    script.write_text((HERE / "released_drone.py").read_text())
    settings = json.dumps({"system_id": 2, "origin": ORIGIN} | sections)
    own = enrolled_key(2)
    keys = FLEET_KEY, public_key_of(OPERATOR_KEY), own.private, own.enrolment.signature
    command = [sys.executable, script, release, settings, *map(bytes.hex, keys)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield ReleasedAgent(process)


@pytest.mark.parametrize(
    ("release", "own", "sections"),
    [("0.1", own_key, {}), ("0.2", enrolled_key, {"link": {"closed": True}})],
    ids=COMMITS,
)
def test_a_released_drone_and_new_ones_trust_each_other_and_flock(released, own, sections):
    fleet = Fleet(4, key=FLEET_KEY, own=own, **sections)
    fleet.drones[1].agent = released
    fleet.engage().run(8)
    for drone in fleet.drones:
        assert (drone.out.state, drone.out.trusted) == (State.FLOCKING, {1, 2, 3, 4} - {drone.id})
    assert (released.dropped, fleet.first.agent.dropped) == (0, {})
    assert fleet.first.agent.graph()[2] == {1, 3, 4}
    assert min(math.dist(a.position, b.position) for a, b in combinations(fleet.drones, 2)) > 2
    fleet.command(Verb.HOLD)
    assert {drone.out.state for drone in fleet.drones} == {State.HOLDING}
