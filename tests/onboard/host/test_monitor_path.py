"""From radiotap frames on a live interface to verdicts, in real `fly` processes."""

import math
import os
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from onboard.base.geo import Origin
from onboard.host.flight_log import LogReader
from sitl.realtime.standin import StandIn
from tests.fleet import ORIGIN
from tests.onboard.host.air import Air, can_make_namespaces, in_new_namespace
from tests.onboard.host.rig import Cable, Flight
from tests.waiting import eventually

DRONES = int(os.environ.get("CROWDVET_LIVE_DRONES", "3"))
# By unicast, each of 13 drones sends to the 12 others and to the ground station.
FRAMES_A_ROUND = 13 * 13


@pytest.mark.skipif(not can_make_namespaces(), reason="network namespaces need root, TUN and `ip`")
def test_no_frame_is_lost_at_the_packet_rate_of_13_drones_and_the_neighbours_are_vetted(tmp_path):
    ids = range(1, DRONES + 1)
    places = {k: (2.6 * k * math.cos(2.4 * k), 2.6 * k * math.sin(2.4 * k), 0.0) for k in ids}
    copies = int(
        os.environ.get("CROWDVET_MONITOR_COPIES", math.ceil(FRAMES_A_ROUND / (DRONES - 1)))
    )
    with ExitStack() as stack:
        air, flights = stack.enter_context(closing(Air(places.get, copies))), {}
        for k in ids:
            (folder := tmp_path / str(k)).mkdir()
            standin = stack.enter_context(closing(StandIn(k, Origin(**ORIGIN), places[k])))
            stack.enter_context(closing(Cable(folder / "tty", standin.port)))
            vehicle = SimpleNamespace(url=f"serial://{folder}/tty:921600")
            flight = flights[k] = stack.enter_context(closing(Flight(vehicle, folder)))
            link = {"listen": f"10.77.0.{k}:14600", "broadcast": "10.77.0.255"}
            settings = {
                "system_id": k,
                "link": link | {"capacity_bps": 12_000_000},
                "sensing": {"sources": ["monitor://mon0"]},
                "trust": {},
                "target": {},
                "mission": {},
                "storage": {"folder": "logs"},
            }
            in_new_namespace(lambda k=k, f=flight, s=settings: (air.add_radio(k), f.start(**s)))
        for flight in flights.values():
            flight.until_logged("autopilot: pass")

        air.open = True
        for k, flight in flights.items():
            flight.until_logged(f"trusting {' '.join(str(i) for i in ids if i != k)};")
        enough = 100 * (DRONES - 1) * copies
        eventually(lambda: min(air.frames.values()) >= enough, "five seconds of frames")
        air.open = False
        for flight in flights.values():
            # Once it has missed them all, it has read every frame that was waiting.
            flight.until_logged("trusting nobody; not trusting 0").process.terminate()
        assert [flight.process.wait(30) for flight in flights.values()] == [0] * DRONES

    for k, flight in flights.items():
        rounds = LogReader(*flight.folder.glob("logs/flight-*"))
        measured = [each for inputs, _ in rounds for each in inputs.measurements]
        print(f"drone {k}: {len(measured)} of {air.frames[k]} frames")
        assert len(measured) == air.frames[k]
        assert {each.identity for each in measured} == {str(i) for i in ids if i != k}
        assert all(each.tag and each.rssi_dbm for each in measured)
