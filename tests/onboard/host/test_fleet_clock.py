"""Real `fly` processes whose autopilots disagree about the time."""

import math
import os
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np

from onboard.base.geo import Origin
from onboard.host.flight_log import LogReader
from sitl.realtime.processes import free_ports
from sitl.realtime.standin import StandIn
from tests.fleet import FLEET_KEY, ORIGIN
from tests.onboard.host.rig import Flight

DRONES = int(os.environ.get("CROWDVET_LIVE_DRONES", "3"))


def test_drones_with_clocks_8_s_apart_are_in_step_before_they_take_off(tmp_path):
    key, ports, flights = tmp_path / "fleet.key", free_ports(DRONES), []
    key.write_text(FLEET_KEY.hex())
    key.chmod(0o600)
    with ExitStack() as stack:
        standins = []
        for i, error_s in enumerate(np.linspace(-4, 4, DRONES).tolist()):
            place = (5 * math.cos(i), 5 * math.sin(i), 0.0)
            standin = stack.enter_context(closing(StandIn(i + 1, Origin(**ORIGIN), place)))
            standin.clock_error_s, standin.model.battery_percent = error_s, 1
            standins.append(standin)
            (folder := tmp_path / str(i)).mkdir()
            vehicle = SimpleNamespace(url=f"udpout://127.0.0.1:{standin.port}")
            others = [f"127.0.0.1:{port}" for port in ports if port != ports[i]]
            flights.append(stack.enter_context(closing(Flight(vehicle, folder))))
            flights[-1].start(
                system_id=i + 1,
                link={"listen": f"127.0.0.1:{ports[i]}", "peers": others, "key_file": str(key)},
                target={"path": "circle", "start_unix_s": 1_700_000_000},
                storage={"folder": "logs"},
            )
        # The flat batteries have kept the first to start from leaving alone.
        for i, flight in enumerate(flights, 1):
            others = " ".join(str(k) for k in range(1, DRONES + 1) if k != i)
            flight.until_logged(f"trusting {others};")
        for standin in standins:
            standin.model.battery_percent = 100
        for flight in flights:
            flight.until_logged("flocking")
        for flight in flights:
            flight.process.terminate()
        assert [flight.process.wait(30) for flight in flights] == [0] * DRONES

    # On one computer the steady clock is the same for all, so this compares their Unix times.
    offsets_s = [
        inputs.unix_s - inputs.time_s
        for flight in flights
        for inputs, decision in LogReader(*flight.folder.glob("logs/flight-*"))
        if decision.state == "flocking"
    ]
    print(f"clocks within {np.ptp(offsets_s):.2f} s while flocking")
    assert np.ptp(offsets_s) < 1
    assert "ahead of the fleet's; it is being corrected" in flights[-1].log
