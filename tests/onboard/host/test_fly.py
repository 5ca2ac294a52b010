"""A real `crowdvet fly` process and real MAVSDK, against the stand-in and, where found, PX4."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import pytest
import yaml

from crowdvet.cli import main
from onboard.flight.vehicle import Mode
from onboard.link import frames
from onboard.link.telemetry import Fix, encode_follow_target
from sitl.realtime.processes import free_ports, loopback_socket
from tests.fleet import FRAME, ORIGIN
from tests.vehicles import Px4Vehicle, StandInVehicle, px4_case
from tests.waiting import eventually

# On SIGUSR1 the loop's own thread sleeps, while MAVSDK's threads run on.
HANGABLE = """
import signal, sys, time
signal.signal(signal.SIGUSR1, lambda *_: time.sleep(600))
from crowdvet.cli import main
status = main()
assert not {"sitl", "ground_station", "scipy", "networkx", "matplotlib"} & set(sys.modules)
sys.exit(status)
"""


class Flight:
    def __init__(self, vehicle, folder):
        self.vehicle, self.folder, self.process = vehicle, folder, None
        self.link_port, self._peer_port = free_ports(2)

    def configure(self, **sections):
        settings = {
            "system_id": 1,
            "origin": ORIGIN,
            "autopilot": {"url": self.vehicle.url, "pilot": False},
            "link": {
                "listen": f"127.0.0.1:{self.link_port}",
                "peers": [f"127.0.0.1:{self._peer_port}"],
            },
            "trust": {"defence": "none"},
            "flock": {"height_m": 4},
            "fence": {"floor_m": 1},
            "target": {"path": "line"},
            "mission": {"start": "auto", "takeoff": True},
        }
        path = self.folder / "vehicle.yaml"
        path.write_text(yaml.safe_dump(settings | sections))
        return str(path)

    def start(self, **sections):
        with (self.folder / "fly.log").open("w") as log:
            command = [sys.executable, "-c", HANGABLE, "fly", self.configure(**sections)]
            self.process = subprocess.Popen(command, stderr=log)
        return self

    @property
    def log(self):
        return (self.folder / "fly.log").read_text()

    def until_logged(self, text):
        eventually(lambda: text in self.log or self.process.poll() is not None, text)
        assert text in self.log
        return self

    def until_moving(self):
        self.until_logged("flocking")
        eventually(lambda: self.vehicle.speed_mps > 1, "flight along the path")
        assert self.vehicle.mode == Mode.OFFBOARD
        return self

    def pass_time(self, duration_s, each_step=lambda: None):
        end_s = self.vehicle.clock_s + duration_s
        eventually(lambda: each_step() or self.vehicle.clock_s > end_s, "the vehicle's clock ran")

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            print(self.log)


def flight_on(vehicle, folder):
    with closing(vehicle), closing(Flight(vehicle, folder)) as flight:
        yield flight


@pytest.fixture(params=[StandInVehicle, px4_case(Px4Vehicle)], ids=["standin", "px4"])
def flight(request, tmp_path):
    yield from flight_on(request.param(tmp_path), tmp_path)


@pytest.fixture
def bench(tmp_path):
    yield from flight_on(StandInVehicle(tmp_path), tmp_path)


def test_it_takes_off_flocks_lands_and_leaves_a_log_that_replays(flight):
    mission = {"start": "auto", "takeoff": True, "duration_s": 3}
    flight.start(mission=mission, storage={"folder": "logs"}).until_moving()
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


def test_the_autopilot_may_be_on_a_serial_port(bench):
    with ExitStack() as stack:
        far_end, near_end = os.openpty()
        stack.callback(os.close, far_end)
        stack.callback(os.close, near_end)
        os.set_blocking(far_end, False)
        udp = stack.enter_context(loopback_socket())
        udp.connect(("127.0.0.1", bench.vehicle.standin.port))
        bench.start(autopilot={"url": f"serial://{os.ttyname(near_end)}:921600", "pilot": False})

        def cable():
            for source, sink in ((far_end, udp.fileno()), (udp.fileno(), far_end)):
                with suppress(BlockingIOError):
                    while True:
                        os.write(sink, os.read(source, 2048))

        eventually(lambda: cable() or bench.vehicle.speed_mps > 1, "flight over the serial port")
        assert bench.vehicle.mode == Mode.OFFBOARD
