import os
import socket
import subprocess
import sys

from crowdvet.cli import main
from ground_station.source import Control
from onboard.link.records.commands import Verb
from sitl.runs.demo import Demo
from sitl.scenario import load_scenario

SMALL = ["drones=4", "attack.spawners=1", "attack.start_s=0.5"]


def finish(demo):
    while not demo.finished:
        demo.poll(1.0)


def test_the_same_attack_takes_the_target_only_from_the_undefended_fleet():
    demo = Demo(load_scenario("sybil", [*SMALL, "duration_s=16"]), seed=0)
    finish(demo)
    assert not demo.fleet.picture.is_off_target
    demo.control(Control(defended=False))
    assert demo.fleet.picture.is_off_target
    summaries = demo.summaries()
    assert summaries["defence on"]["ghosts_trusted"] == 0
    assert summaries["defence off"]["ghosts_trusted"] == 5


def test_running_it_again_begins_afresh_and_leaves_no_command_waiting():
    demo = Demo(load_scenario("sybil", [*SMALL, "duration_s=1"]), seed=0)
    order = demo.station.command(Verb.HOLD)
    demo.control(Control(seek_s=0))
    assert order.is_settled
    finish(demo)
    assert demo.station is None
    demo.control(Control(seek_s=0))
    assert not demo.finished
    assert not demo.fleet.history


def test_off_a_terminal_it_ends_by_itself_with_both_summaries(tmp_path):
    options = [f"--set={item}" for item in (*SMALL, "duration_s=1")]
    output = subprocess.check_output(
        [sys.executable, "-m", "crowdvet", "demo", "sybil", "--port", "0", *options],
        cwd=tmp_path,
        env=os.environ | {"XDG_STATE_HOME": str(tmp_path)},
        text=True,
        timeout=120,
    )
    assert output.startswith("Page: http://127.0.0.1:")
    assert output.split("Ghosts ever trusted")[1].split()[:2] == ["0", "5"]
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_port_that_is_taken_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["demo", "--port", str(taken.getsockname()[1])]) == 1
    assert "try another --port" in capsys.readouterr().err


def test_by_default_it_shows_the_field_scenario(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert main(["demo", "--port=0", "--set=drones=2", "--set=duration_s=1"]) == 0
    assert "field: 2 drones" in capsys.readouterr().out
