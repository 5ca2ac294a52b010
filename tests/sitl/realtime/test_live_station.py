"""The simulation guide's steps: real flight processes, commanded from a real station."""

import json
import socket
import subprocess
import sys
import urllib.request
from contextlib import closing, suppress

import pytest

from crowdvet.cli import main
from sitl.realtime.processes import Children, free_ports, loopback_socket
from tests.vehicles import px4_case
from tests.waiting import eventually


def port_pair():
    for port in free_ports(20):
        with suppress(OSError, OverflowError), loopback_socket(port + 1):
            return port
    pytest.fail("no two free ports in a row")


@pytest.mark.parametrize("autopilot", ["standin", px4_case("px4")])
def test_a_fleet_is_started_held_and_landed_from_the_station(autopilot, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert main(["keygen", str(tmp_path)]) == 0
    port = port_pair()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        page = f"--port={probe.getsockname()[1]}"
    crowdvet, keys = [sys.executable, "-m", "crowdvet"], f"--keys={tmp_path}"
    fleet = ["--set=drones=3", "--set=flock.height_m=6", "--set=attack.spawners=0"]

    def drones():
        with suppress(OSError):
            address = f"http://127.0.0.1:{page.partition('=')[2]}/api/state"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(address, timeout=10) as reply:
                return json.load(reply)["identities"]
        return []

    def until_all(key, value):
        eventually(lambda: [each[key] for each in drones()] == [value] * 3, f"{key} {value}")

    with closing(Children()) as children:
        sim = ["sim", "px4", f"--autopilot={autopilot}", f"--station={port}", keys, *fleet]
        run = children.start([*crowdvet, *sim], tmp_path / "sim.log")
        link = [f"--listen=127.0.0.1:{port}", f"--peer=127.0.0.1:{port + 1}", "--fleet=1-3"]
        log = f"--log={tmp_path}/flight.tlog"
        children.start([*crowdvet, "ground", *link, keys, log, page], tmp_path / "ground.log")
        until_all("ready", True)
        steps = {"takeoff": "holding", "start": "flocking", "hold": "holding", "land": "ended"}
        for verb, state in steps.items():
            assert subprocess.run([*crowdvet, "command", verb, page], check=False).returncode == 0
            until_all("state", state)
        assert [each["armed"] for each in drones()] == [False] * 3
        assert run.wait(60) == 0
