"""A real `crowdvet fly` process and real MAVSDK, against the stand-in and, where found, PX4."""

import json
import re
import signal
import socket

import pytest

from crowdvet.cli import main
from onboard.flight.vehicle import Mode
from onboard.link import frames
from onboard.link.telemetry import Fix, encode_follow_target
from sitl.realtime.processes import loopback_socket
from tests.fleet import FRAME
from tests.vehicles import StandInVehicle
from tests.waiting import eventually


def test_it_takes_off_flocks_lands_and_leaves_a_log_that_replays(flight):
    mission = {"start": "auto", "takeoff": True, "duration_s": 3}
    flight.start("--port", "0", mission=mission, storage={"folder": "logs"}).until_moving()
    port = re.search(r"each round on 127\.0\.0\.1:(\d+)", flight.log)[1]
    with socket.create_connection(("127.0.0.1", int(port))) as feed, feed.makefile() as lines:
        assert json.loads(next(lines))["own"]["position_ned_m"][2] < -2
    assert flight.vehicle.position_ned_m[2] == pytest.approx(-4, abs=1.5)
    assert flight.process.wait(90) == 0
    assert "ended (disarmed)" in flight.log
    assert "released" not in flight.log
    assert main(["replay", str(*flight.folder.glob("logs/flight-*"))]) == 0


@pytest.mark.parametrize("blow", [signal.SIGUSR1, signal.SIGKILL], ids=["hang", "kill"])
def test_a_hung_or_killed_loop_leads_to_the_autopilots_failsafe(flight, blow):
    vehicle = flight.start().until_moving().vehicle
    struck_s = vehicle.clock_s
    flight.process.send_signal(blow)
    eventually(lambda: vehicle.mode == Mode.HOLD, "the failsafe")
    # On the autopilot's own clock. It is COM_OF_LOSS_T plus the time that we take to look.
    delay_s = vehicle.clock_s - struck_s
    print(f"failsafe after {delay_s:.2f} s")
    assert delay_s < 2
    eventually(lambda: vehicle.failsafe, "the failsafe flag")


def test_a_mode_change_from_outside_is_never_undone(flight):
    vehicle = flight.start(mission={"start": "auto", "takeoff": True, "on_stop": "land"}).vehicle
    flight.until_moving()
    vehicle.set_mode(Mode.HOLD)
    flight.until_logged("released (takeover)")
    modes = set()
    flight.pass_time(3)
    flight.process.terminate()
    assert flight.process.wait(30) == 0
    flight.pass_time(1.5, lambda: modes.add(vehicle.mode))
    assert modes == {Mode.HOLD}


def test_sigterm_leaves_the_vehicle_holding_without_a_failsafe(flight):
    flight.start().until_moving().process.terminate()
    assert flight.process.wait(30) == 0
    flight.pass_time(2.5)
    assert (flight.vehicle.mode, flight.vehicle.failsafe) == (Mode.HOLD, False)


def test_a_lost_target_leads_to_a_hold(flight):
    vehicle = flight.start(target={"system_id": 200}).until_logged("holding").vehicle
    writer, start_s = frames.FrameWriter(200), vehicle.clock_s

    def beacon():
        now_s = vehicle.clock_s
        fix = Fix(now_s, *FRAME.to_global((2 * (now_s - start_s), 0, 0)), (2, 0, 0))
        frame = writer.pack(frames.FOLLOW_TARGET, encode_follow_target(fix), 0)
        sender.sendto(frame, ("127.0.0.1", flight.link_port))

    with loopback_socket() as sender:
        eventually(lambda: beacon() or vehicle.speed_mps > 1.2, "following the target")
    flight.until_logged("holding (hold)")
    eventually(lambda: vehicle.speed_mps < 0.3, "a standstill")
    stopped = vehicle.position_ned_m
    flight.pass_time(3)
    assert vehicle.position_ned_m == pytest.approx(stopped, abs=1.5)
    assert vehicle.mode == Mode.OFFBOARD
    if isinstance(vehicle, StandInVehicle):
        # PX4 would take any FOLLOW_TARGET for its own, so the swarm link must never reach it.
        assert "SET_POSITION_TARGET_LOCAL_NED" in vehicle.standin.received
        assert "FOLLOW_TARGET" not in vehicle.standin.received


def test_a_target_that_leaves_the_fence_does_not_take_the_drone_along(flight):
    fence, target = {"radius_m": 12, "margin_m": 0, "floor_m": 1}, {"path": "line", "speed_mps": 4}
    vehicle, reach_m = flight.start(fence=fence, target=target).until_moving().vehicle, []
    flight.pass_time(10, lambda: reach_m.append(vehicle.position_ned_m[0]))
    print(f"furthest {max(reach_m):.2f} m")
    assert 8 < max(reach_m) < 12


def test_check_reads_the_autopilots_parameters_and_passes(flight, capsys):
    assert main(["check", flight.configure(), "--timeout", "60", "--json"]) == 0
    results = {result["check"]: result["message"] for result in json.loads(capsys.readouterr().out)}
    assert results["PX4 failsafes"] == "PX4 takes over 1 s after setpoints stop"
    assert flight.vehicle.position_ned_m[2] > -0.5


def test_an_unsafe_parameter_stops_the_flight_before_arming(bench):
    bench.vehicle.standin.parameters["COM_OBL_RC_ACT"] = 0
    assert bench.start().process.wait(60) == 1
    assert "not fit to fly:\n  PX4 failsafes: set COM_OBL_RC_ACT from 0 to 5" in bench.log
    assert not bench.vehicle.standin.model.armed


def test_a_blind_drone_refuses_to_start(bench):
    assert bench.start(trust={}).process.wait(60) == 1
    assert "measurements: blind" in bench.log


def test_a_refused_offboard_request_is_repeated_and_a_lost_link_is_a_failure(bench):
    bench.vehicle.standin.refuse_offboard = 2
    bench.start().until_moving()
    assert bench.log.count("PX4 refused to change mode") == 2
    bench.vehicle.standin.connected = False
    bench.until_logged("released").process.terminate()
    assert bench.process.wait(30) == 1
    assert "the flight was left to PX4" in bench.log


def test_a_lost_position_is_reported_as_a_failure_and_never_as_a_takeover(flight):
    flight.start().until_moving().vehicle.lose_gnss()
    eventually(lambda: flight.vehicle.failsafe, "the failsafe")
    flight.until_logged("released").process.terminate()
    assert flight.process.wait(30) == 1
    assert "(takeover)" not in flight.log


def test_a_restart_does_not_take_the_vehicle_back(flight):
    vehicle, modes = flight.start().until_moving().vehicle, set()
    flight.kill()
    eventually(lambda: vehicle.mode == Mode.HOLD, "the failsafe")
    flight.start(mission={"start": "pilot"}).until_told("was flying before crowdvet started")
    flight.until_logged("autopilot link: pass")
    if isinstance(vehicle, StandInVehicle):
        # Real PX4 goes back to offboard mode at the first setpoint.
        vehicle.standin.received.clear()
        flight.pass_time(1)
        assert "SET_POSITION_TARGET_LOCAL_NED" not in vehicle.standin.received
    flight.pass_time(2, lambda: modes.add(vehicle.mode))
    assert modes == {Mode.HOLD}

    vehicle.set_mode(Mode.HOLD)
    flight.until_logged("restart: pass")
    flight.pass_time(2)
    vehicle.set_mode(Mode.OFFBOARD)
    flight.until_logged("holding (offboard)")
