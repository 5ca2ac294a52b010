import json
import os
import signal
import subprocess
import sys
import weakref
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from crowdvet.cli import main
from onboard.base.geo import ZERO, Motion
from onboard.errors import RunError
from onboard.link.records.commands import Verb
from onboard.link.records.status import State
from sitl.realtime.commander import Moment, Script
from sitl.realtime.live import LiveOptions, fly_live
from sitl.realtime.processes import Children
from sitl.scenario import load_scenario
from sitl.world.operator import Operator
from tests.vehicles import px4_case
from tests.waiting import eventually

SMALL = ["--set=drones=3", "--set=flock.height_m=6", "--set=attack.start_s=3"]


@pytest.mark.parametrize("autopilot", ["standin", px4_case("px4")])
def test_real_flight_processes_reject_the_attack(autopilot, tmp_path, capsys):
    options = [*SMALL, "--set=duration_s=10", "--json", "--out", str(tmp_path)]
    assert main(["sim", "px4", "--autopilot", autopilot, *options]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["detection_s"] is not None
    assert (summary["ghosts_trusted"], summary["wrongly_rejected"]) == (0, 0)
    assert summary["flocking_at_end"] == 2
    assert summary["longest_stall_s"] > 0
    assert summary["max_error_m"] < 4
    assert summary["honest_gap_m"] > 2
    assert "ended (stop)" in (tmp_path / "logs" / "drone-1.log").read_text()


def test_the_scenario_and_its_target_keep_the_pace_of_a_slow_autopilot():
    hub = SimpleNamespace(states=[State.HOLDING] * 6, ready=[True] * 6)
    script = Script(load_scenario("px4"), hub, None, bytes(32))
    moments = [script.tick(1e9 + real_s, 50 + real_s / 2, []) for real_s in range(13)]
    assert [moment.time_s for moment in moments[:4]] == [-2, -1.5, -1, -0.5]
    assert (moments[-1].time_s, moments[-1].target.position_ned_m[0]) == (4, 8)


def test_a_scenario_with_a_takeoff_waits_on_the_ground_and_starts_when_all_are_up(monkeypatch):
    hub, told = SimpleNamespace(states=[State.WAITING] * 6, ready=[False] * 6), []
    monkeypatch.setattr(Operator, "tell_all", lambda _, unix_s, verb: told.append((unix_s, verb)))
    script = Script(load_scenario("px4", ["takeoff=true", "hover_s=5"]), hub, None, bytes(32))
    times_s = []
    for now_s in range(20):
        hub.ready = [now_s >= 2] * 6
        hub.states = [
            State.HOLDING if now_s >= 12 else State.TAKING_OFF if told else State.WAITING
        ] * 6
        times_s.append(script.tick(now_s, now_s, []).time_s)
    assert times_s == [None, None, *range(-5, 13)]
    assert told == [(7, Verb.TAKEOFF), (12, Verb.START)]


def test_without_px4_it_says_how_to_get_one(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("CROWDVET_PX4", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["sim", "px4", "--autopilot", "px4"]) == 1
    assert main(["sim", "px4", "--autopilot", "px4", "--px4", str(tmp_path)]) == 2
    assert capsys.readouterr().err.count("px4_sitl_prebuilt_packages") == 2


def children_of(pid):
    return [int(word) for word in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("ending", ["interrupt", "terminate", "kill", "a child fails"])
def test_nothing_is_left_running_however_a_run_ends(ending):
    command = [sys.executable, "-m", "crowdvet", "sim", "px4", "--autopilot=standin", *SMALL]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            eventually(lambda: len(children_of(run.pid)) == 3, "three flight processes")
            children = children_of(run.pid)
            if ending == "a child fails":
                os.kill(children[1], signal.SIGKILL)
            else:
                run.send_signal(signal.SIGINT) if ending == "interrupt" else getattr(run, ending)()
            message = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert ("drone-2 ended with status -9" in message) == (ending == "a child fails")
    assert "Traceback" not in message
    eventually(lambda: not any(map(is_running, children)), "the children's end", timeout_s=10)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_even_where_python_discards_exceptions(number):
    ticks = []

    def signal_in_a_finaliser(*_):
        assert not ticks, "the run went on"
        ticks.append(weakref.finalize(set(), signal.raise_signal, number))

    scenario, before = load_scenario("px4", ["drones=3"]), signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt):
        fly_live(scenario, 0, "crowd", None, LiveOptions("standin"), signal_in_a_finaliser)
    assert signal.getsignal(number) is before


def test_a_child_that_cannot_start_says_why(tmp_path):
    with closing(Children()) as children:
        children.start([tmp_path / "absent"], tmp_path / "child.log")
        assert "absent: No such file" in eventually(children.failure, "the failure")


def test_a_fleet_that_gives_no_true_state_is_refused_at_the_start(monkeypatch):
    monkeypatch.setattr("sitl.realtime.live.StandInFleet.gives_truth", False)
    monkeypatch.setattr(Script, "tick", lambda *_: Moment(0.0, Motion(ZERO, ZERO)))
    scenario = load_scenario("px4", ["drones=2"])
    with pytest.raises(RunError, match="does not stream SIH's true state"):
        fly_live(scenario, 0, "crowd", None, LiveOptions("standin"), lambda *_: pytest.fail("ran"))


@pytest.mark.parametrize("autopilot", ["standin", px4_case("px4")])
def test_a_killed_process_a_lost_fix_and_a_late_drone_are_survived(autopilot, tmp_path, capsys):
    faults = (
        "[{kind: process, at_s: 1, drones: [1]}, {kind: gnss, at_s: 0.5, drones: [2]},"
        " {kind: late, at_s: 1, drones: [3]}]"
    )
    keys = ["drones=4", "attack.spawners=0", "duration_s=17", f"faults={faults}"]
    options = [*SMALL, *(f"--set={key}" for key in keys), "--json", f"--out={tmp_path}"]
    assert main(["sim", "px4", "--autopilot", autopilot, *options]) == 0
    assert json.loads(capsys.readouterr().out)["honest_gap_m"] > 1.5
    killed, lost, late = ((tmp_path / f"logs/drone-{k}.log").read_text() for k in (1, 2, 3))
    assert "ended" not in killed
    assert "released (failsafe)" in lost
    assert "the flight was left to PX4" in lost
    assert "flocking" in late
