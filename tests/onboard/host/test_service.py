"""A drone whose devices come and go, and `check` on one that has several things wrong."""

import json
from contextlib import closing

from crowdvet.cli import main
from onboard.base.geo import ZERO, Origin
from onboard.flight.vehicle import Mode, Request
from onboard.link.records.readiness import Readiness, Start
from sitl.realtime.processes import loopback_socket
from sitl.realtime.standin import StandIn
from tests.fleet import ORIGIN
from tests.onboard.host.rig import Cable
from tests.waiting import eventually


def checked(bench, capsys, *flags, **sections):
    status = main(["check", bench.configure(**sections), "--json", "--timeout", "60", *flags])
    return status, {row["check"]: row for row in json.loads(capsys.readouterr().out)}


def test_the_service_waits_for_its_devices_a_fix_and_a_parameter_and_says_so(bench):
    standin, port, feed = bench.vehicle.standin, bench.folder / "ttyACM0", bench.folder / "feed"
    standin.parameters["COM_OBL_RC_ACT"] = 0
    standin.model.estimator.has_gnss = False
    bench.start(
        "--service",
        autopilot={"url": f"serial://{port}:921600", "pilot": False},
        sensing={"sources": [f"file://{feed}"]},
    )
    bench.until_told("ttyACM0: No such file or directory; plug it in")
    feed.touch()
    with closing(Cable(port, standin.port)):
        bench.until_told("the receiver has no 3D fix").until_told("set COM_OBL_RC_ACT from 0")
    bench.until_told("no heartbeat")
    assert not standin.model.armed

    standin.parameters["COM_OBL_RC_ACT"] = 5
    standin.model.estimator.has_gnss = True
    with closing(Cable(port, standin.port)):
        eventually(lambda: bench.readiness() == Readiness(Start.AUTO, ()), "ready")
        assert bench.until_moving().vehicle.mode == Mode.OFFBOARD


def test_check_lists_every_set_up_error_with_its_remedy(bench, capsys):
    with loopback_socket(bench.link_port):
        status, rows = checked(
            bench,
            capsys,
            "--timeout=0.5",
            autopilot={"url": "serial:///dev/no-such-port:921600", "params_file": "gone.params"},
            sensing={"sources": ["serial:///dev/no-such-radio:115200"]},
            mission={"operator_key_file": "gone.pub"},
            flock={"k_ref": 3},
        )
    assert status == 2
    assert rows["gains"]["verdict"] == "fix"
    assert [problem.rpartition("; ")[2] for problem in rows["set-up"]["problems"]] == [
        "put the right file there, or correct mission.operator_key_file",
        "put the right file there, or correct autopilot.params_file",
        "stop the program that has it, such as the crowdvet service",
        "plug it in, or correct its name",
        "plug it in, or correct its name",
    ]


def test_check_fails_a_slow_link(bench, capsys):
    bench.vehicle.standin.position_period_s = 0.4
    status, rows = checked(bench, capsys)
    assert (status, rows["autopilot link"]["verdict"]) == (1, "fix")
    assert "SER_TEL2_BAUD 921600" in rows["autopilot link"]["message"]


def test_check_sets_what_it_asks_for_and_what_the_drones_file_lists(flight, capsys):
    (flight.folder / "own.params").write_text("1 1 RTL_RETURN_ALT 42.5 9\n1 1 GF_ACTION 3 6\n")
    autopilot = {"url": flight.vehicle.url, "pilot": True, "params_file": "own.params"}
    _, rows = checked(flight, capsys, "--timeout=8", autopilot=autopilot)
    for name in ("RTL_RETURN_ALT", "GF_ACTION", "COM_RCL_EXCEPT"):
        assert name in rows["PX4 failsafes"]["message"]
    _, rows = checked(flight, capsys, "--set-params", "--timeout=8", autopilot=autopilot)
    waiting = [row["message"] for row in rows.values() if row["verdict"] != "pass"]
    assert all(message.startswith("PX4 hears no transmitter") for message in waiting)
    assert bool(waiting) != hasattr(flight.vehicle, "standin")


def test_no_parameter_is_set_on_an_armed_vehicle(bench, capsys):
    standin = bench.vehicle.standin
    standin.parameters["COM_OBL_RC_ACT"] = 0
    standin.model.request(Request.ARM)
    assert main(["check", bench.configure(), "--set-params", "--timeout", "60"]) == 1
    assert "on an armed vehicle" in capsys.readouterr().err
    assert standin.parameters["COM_OBL_RC_ACT"] == 0


def test_a_parameter_that_px4_lacks_fails_and_a_renamed_one_is_found(bench, capsys):
    parameters = bench.vehicle.standin.parameters
    del parameters["COM_RC_OVERRIDE"], parameters["COM_RCL_EXCEPT"]
    parameters["MAN_OVERRIDE_SPD"] = 1.0
    status, rows = checked(bench, capsys)
    assert status == 1
    (problem,) = rows["PX4 failsafes"]["problems"]
    assert problem.startswith("this PX4 has no COM_RCL_EXCEPT")


def test_the_service_follows_px4_through_a_reboot_to_its_corrected_id(bench):
    port = bench.folder / "ttyACM0"
    with closing(StandIn(7, Origin(**ORIGIN), ZERO)) as before, closing(Cable(port, before.port)):
        bench.start("--service", autopilot={"url": f"serial://{port}:921600", "pilot": False})
        bench.until_told("MAV_SYS_ID is 7")
    with closing(Cable(port, bench.vehicle.standin.port)):
        bench.until_logged("taking off")
    assert not before.model.armed
