"""A drill from its order to its verdict: real agents and a station, on the rehearsal's radios."""

import math

import numpy as np
import pytest

from ground_station.state import fleet_state
from ground_station.station import Station, StationKeys
from ground_station.web.request import CommandRequest
from onboard.base.geo import ZERO, Motion
from onboard.errors import InputError
from onboard.host.findings import findings_of
from onboard.link.records.commands import Verb
from onboard.link.records.status import State, Trouble
from sitl.realtime.rehearsal.radio import RadioFaults, Radios
from sitl.world.truth import Truth
from tests.fleet import FLEET_KEY, OPERATOR_KEY, ROUND_S, UNIX_S, Drone, enrolled_key

HOST = 1


class Field:
    def __init__(self, count=4, seed=0, closed=True, apart_m=10, ghost_s=10, **faults):
        ids, columns = range(1, count + 1), math.ceil(math.sqrt(count))
        sections = {
            "link": {"closed": closed, "roster": ids if closed else ()},
            "mission": {"start": "operator", "takeoff": True, "operator_key_file": "key"},
            "flock": {"height_m": 6},
        }
        self.drones = [
            Drone(
                k,
                (*np.multiply(divmod(k - 1, columns), apart_m).tolist(), 0.0),
                FLEET_KEY,
                enrolled_key(k),
                **sections,
            )
            for k in ids
        ]
        self.station = Station(frozenset(ids), StationKeys(FLEET_KEY, OPERATOR_KEY))
        self.rounds = self.ghosts_sent = 0
        self.orders = []
        self._radios, self._to_station = Radios(ids, RadioFaults(**faults), seed), []
        self._ghost_s = ghost_s

    def run(self, duration_s, each_round=lambda: None):
        for _ in range(round(duration_s / ROUND_S)):
            self.rounds += 1
            time_s, sent = self.rounds * ROUND_S, []
            for radio, drone in enumerate(self.drones):
                drone.step(time_s)
                sent += [(radio, drone.out.datagram), (radio, drone.out.ghost)]
                self.ghosts_sent += bool(drone.out.ghost)
            orders = self.station.step(time_s, UNIX_S + time_s, self._to_station).to_send
            self.orders += orders
            sent += [(len(self.drones), frame) for frame in orders]
            places = np.array([drone.position for drone in self.drones])
            truth = Truth(time_s, UNIX_S + time_s, places, 0 * places, Motion(ZERO, ZERO))
            *arrivals, (self._to_station, _) = self._radios.carry(truth, sent)
            for drone, (datagrams, drone.measurements) in zip(self.drones, arrivals, strict=True):
                drone.datagrams = datagrams
            each_round()
        return self

    def order(self):
        request = CommandRequest(verb="drill", drones=[HOST], ghost_s=self._ghost_s)
        return self.station.instruct(request.instruction(), frozenset(request.drones))

    def verdict(self, each_round=lambda: None):
        while not (drill := fleet_state(self.run(0.5, each_round).station.fleet)["drill"])[
            "verdict"
        ]:
            assert self.rounds * ROUND_S < 200
        return drill

    def drill(self, each_round=lambda: None):
        self.order()
        return self.verdict(each_round)


def test_a_sound_closed_fleet_gets_go_and_the_host_its_standing_back():
    field = Field().run(5)
    drone = field.drones[1]

    def feed():
        assert [each.id for each in findings_of(drone.agent, drone.inputs, drone.out).trusted] == [
            1,
            3,
            4,
        ]

    drill = field.drill(feed)
    assert (drill["verdict"], drill["reasons"]) == ("go", [])
    assert 0 < drill["detection_s"] < 8
    assert field.ghosts_sent == pytest.approx(10 / ROUND_S, abs=2)
    for drone in field.run(1).drones:
        assert drone.out.trusted == {1, 2, 3, 4} - {drone.id}
        assert drill["ghost"] not in drone.agent.memory(UNIX_S).bindings

    # A recording of the order begins no second drill.
    for drone in field.drones:
        drone.datagrams += field.orders
    assert not any(drone.agent.drill.is_running for drone in field.run(0.2).drones)


def test_in_a_hold_nobody_steers_by_the_ghost_or_stops_for_it():
    field = Field(closed=False).run(4)
    field.station.command(Verb.TAKEOFF)
    places = [drone.position for drone in field.run(11).drones]
    rejected = set()

    def watch():
        for drone, place in zip(field.drones, places, strict=True):
            assert (drone.out.state, drone.out.troubles) == (State.HOLDING, Trouble(0))
            assert math.dist(drone.position, place) < 0.3
        rejected.update(
            fleet_state(field.station.fleet)["rejected"] if field.rounds % 20 == 0 else ()
        )

    drill = field.drill(watch)
    field.run(3, watch)
    assert (drill["verdict"], rejected) == ("go", {HOST, drill["ghost"]})


@pytest.mark.parametrize(
    ("faults", "causes"),
    [
        ({"stuck": 3, "deaf": 2, "late_s": 0.8}, ["3 is stuck", "2 is deaf", "s late"]),
        ({"loss": 0.6}, ["too few packets"]),
        ({"antenna_db": 10}, ["antenna pattern of its own"]),
    ],
)
def test_a_fault_gives_no_go_and_is_named(faults, causes):
    drill = Field(**faults).run(3).drill()
    assert drill["verdict"] == "no-go"
    assert [each for each in causes if each in " ".join(drill["reasons"])] == causes


def test_no_ghost_is_sent_while_a_drone_does_not_know_of_the_drill():
    field = Field(3, closed=False).run(2)
    field.drones[2].agent.drill.step = lambda *_: ([], b"")
    drill = field.drill()
    assert (field.ghosts_sent, drill["verdict"]) == (0, "no-go")
    (reason,) = drill["reasons"]
    assert reason.startswith("drone 3 did not join")


def test_the_ghost_ends_when_its_host_moves_off_and_a_flying_host_refuses():
    field = Field(3).run(4)
    field.order()
    with pytest.raises(InputError, match="a drill is running"):
        field.run(5).order()
    field.station.command(Verb.START)
    sent = field.run(1).ghosts_sent
    assert "too briefly" in field.verdict()["reasons"][0]
    assert 0 < sent == field.ghosts_sent
    assert "must be on the ground or hold" in field.drill()["reasons"][0]
