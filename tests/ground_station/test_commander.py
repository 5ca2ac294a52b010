"""The station's commands, against the real agents."""

import random

import pytest

from ground_station.commander import PATIENCE_S, Commander
from ground_station.station import Station, StationKeys
from onboard.errors import InputError
from onboard.link import frames
from onboard.link.records.commands import Ack, Result, Verb
from onboard.link.records.status import State
from onboard.settings.link import DEFAULT_TYPE
from sitl.runs.simulation import Simulation
from sitl.scenario import load_scenario

FLEET = frozenset([1, 2, 3])


class Field:
    def __init__(self):
        self.simulation = Simulation(
            load_scenario("sybil", ["drones=3", "attack.spawners=0", "radio.signed=true"])
        )
        keys = StationKeys(self.simulation.fleet_key, self.simulation.operator_key)
        self.station = Station(FLEET, keys)
        self.sent = []
        self.run(4)

    def run(self, seconds, uplink=(), loss=0.0):
        simulation, rng = self.simulation, random.Random(1)
        for _ in range(round(seconds * 20)):
            heard = simulation.step([frame for frame in uplink if rng.random() >= loss])
            heard = [datagram for datagram in heard if rng.random() >= loss]
            uplink = self.station.step(simulation.time_s + 3, simulation.unix_s, heard).to_send
            self.sent += uplink
        return {output.state for output in simulation.outputs}

    def resigned(self, frame):
        """What a hacked drone can do: put the same payload in a frame with a fresh signature."""
        writer = frames.FrameWriter(255, self.simulation.fleet_key)
        return writer.pack(frames.EXTENSION, frame[10 : 10 + frame[1]], self.simulation.unix_s)

    def dropped(self, cause):
        return [agent.dropped[cause] for agent in self.simulation.agents]


@pytest.fixture
def field():
    return Field()


def test_the_fleet_holds_starts_and_lands(field):
    for verb, state in [
        (Verb.HOLD, State.HOLDING),
        (Verb.START, State.FLOCKING),
        (Verb.LAND, State.LANDING),
    ]:
        order = field.station.command(verb)
        assert field.run(0.5) == {state}
        assert order.state()["results"] == dict.fromkeys("123", "accepted")


def test_a_command_to_one_drone_leaves_the_others(field):
    field.station.command(Verb.RETURN, frozenset([2]))
    field.run(0.5)
    states = [output.state for output in field.simulation.outputs]
    assert states == [State.FLOCKING, State.RETURNING, State.FLOCKING]
    with pytest.raises(InputError, match="not among the launched drones: 9"):
        field.station.command(Verb.LAND, frozenset([2, 9]))


def test_a_new_target_is_followed_unless_it_is_outside_the_fence(field):
    order = field.station.command(Verb.TARGET, target=(47.398, 8.546))
    field.run(1)
    assert order.state()["accepted"]
    assert field.station.fleet.picture.tracking.target != pytest.approx((47.398, 8.546), abs=2e-4)
    field.run(20)
    assert field.station.fleet.picture.tracking.target == pytest.approx((47.398, 8.546), abs=2e-5)
    order = field.station.command(Verb.TARGET, target=(48, 8.546))
    field.run(0.5)
    assert order.state()["results"] == dict.fromkeys("123", "outside_fence")


def test_retries_carry_a_command_over_a_bad_link(field):
    order = field.station.command(Verb.HOLD)
    assert field.run(PATIENCE_S, loss=0.5) == {State.HOLDING}
    assert order.state()["accepted"]


def test_silence_is_reported_and_the_retries_end(field):
    order = field.station.command(Verb.HOLD)
    field.run(PATIENCE_S + 0.5, loss=1)
    assert order.state()["results"] == dict.fromkeys("123", "no_answer")
    field.sent.clear()
    assert field.run(1) == {State.FLOCKING}
    assert not field.sent


def test_a_replayed_command_is_refused(field):
    field.station.command(Verb.HOLD)
    assert field.run(0.5) == {State.HOLDING}
    hold = field.sent[-1]
    field.run(0.05, [hold])
    field.station.command(Verb.START)
    field.run(0.5)
    field.station.commander.close("superseded")
    assert field.run(0.5, [hold, field.resigned(hold)]) == {State.FLOCKING}
    assert field.dropped("duplicate or late") == field.dropped("expired command") == [1, 1, 1]


def test_a_command_signed_only_with_the_fleet_key_is_refused(field):
    fleet_key, unix_s = field.simulation.fleet_key, field.simulation.unix_s
    impostor = Commander(fleet_key, fleet_key, DEFAULT_TYPE)
    impostor.issue(0, unix_s, Verb.LAND, FLEET, None)
    assert field.run(0.5, impostor.frames_due(0, unix_s)) == {State.FLOCKING}
    assert field.dropped("forged command") == [1, 1, 1]


def test_forged_acceptances_neither_stop_the_retries_nor_hide_a_refusal():
    commander = Commander(b"k" * 32, None, DEFAULT_TYPE)
    order = commander.issue(0, 1e9, Verb.START, FLEET, None)
    forged = [(k, Ack(order.command.issued_unix_us, Result.ACCEPTED)) for k in (1, 2, 3, 77)]
    commander.hear(forged)
    assert commander.frames_due(5, 1e9 + 5)
    commander.hear([(2, Ack(order.command.issued_unix_us, Result.NOT_READY)), *forged])
    assert order.state()["results"] == {"1": "accepted", "2": "not_ready", "3": "accepted"}


def test_a_newer_command_supersedes_even_within_one_tick_of_the_clock():
    commander = Commander(b"k" * 32, None, DEFAULT_TYPE)
    first, second = (commander.issue(0, 1e9, verb, FLEET, None) for verb in (Verb.START, Verb.HOLD))
    commander.hear([(1, Ack(first.command.issued_unix_us, Result.ACCEPTED))])
    assert second.command.issued_unix_us > first.command.issued_unix_us
    assert set(first.state()["results"].values()) == {"superseded"}
    assert set(second.state()["results"].values()) == {"pending"}
