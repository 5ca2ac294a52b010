"""No recording is believed, and no sender is shut out by what its clock does."""

import pytest

from onboard.agent import Agent
from onboard.host.identity import memory_from_json, memory_to_json
from onboard.link.identity.challenge import CAN_ANSWER
from tests.fleet import FLEET_KEY, UNIX_S, Fleet, ProvenVoice, own_key

with_and_without_keys = pytest.mark.parametrize("key", [FLEET_KEY, None], ids=["signed", "open"])


def pair(key):
    fleet = Fleet(2, key=key, own=own_key)
    if key is None:
        for drone in fleet.drones:
            drone.keys = drone.keys._replace(operator=None)
            drone.agent = Agent(drone.agent.settings, drone.keys)
    return fleet.engage()


def restart(drone, memory):
    stored = memory and memory_from_json(memory_to_json(memory))
    drone.agent = Agent(drone.agent.settings, drone.keys, 0.0, stored)


def taped(fleet, seconds=2.5):
    """Drone 2's datagrams, which drone 1 does not hear. They include its key."""
    tape, fleet.hears = [], lambda receiver, sender: False
    fleet.run(seconds, lambda: tape.append(fleet.drones[1].out.datagram))
    assert any(CAN_ANSWER in datagram for datagram in tape)
    return tape[1:]


def ever_heard_from(fleet, tape):
    fleet.hears, heard = lambda receiver, sender: sender == 2, set()
    fleet.drones.pop()
    for datagram in tape:
        fleet.broadcast(2, datagram)
        heard |= fleet.run(0.05).first.out.heard
    return bool(heard)


@with_and_without_keys
@pytest.mark.parametrize("age_s", [3, 11, 40])
@pytest.mark.parametrize("remembers", [True, False])
def test_a_recording_is_not_heard_after_the_receiver_restarts(key, age_s, remembers):
    fleet = pair(key)
    tape = taped(fleet)
    fleet.first.clock_error_s = age_s - 2.5
    memory = fleet.first.agent.memory(UNIX_S + fleet.time_s)
    restart(fleet.first, memory if remembers else None)
    assert not ever_heard_from(fleet, tape)


@with_and_without_keys
@pytest.mark.parametrize("trim_s", [-3, -0.15, 0.15])
def test_a_recording_is_not_heard_though_its_senders_clock_was_trimmed(key, trim_s):
    fleet = pair(key)
    fleet.drones[1].clock_error_s = trim_s
    tape = taped(fleet)
    assert not ever_heard_from(fleet.run(8.5), tape)


@with_and_without_keys
@pytest.mark.parametrize("step_s", [-3600, -20, -5, 3600])
@pytest.mark.parametrize("restarts", ["nobody", "sender", "both"])
def test_a_sender_whose_clock_has_jumped_is_heard_again_at_once(key, step_s, restarts):
    fleet = pair(key)
    receiver, sender = fleet.drones
    sender.clock_error_s = step_s
    for drone in {"nobody": [], "sender": [sender], "both": fleet.drones}[restarts]:
        restart(drone, drone.agent.memory(UNIX_S + fleet.time_s))
    assert fleet.run(1.5).first.out.trusted == {2}
    assert receiver.out.around.tracks[2].heard_s > fleet.time_s - 0.11


def test_a_recording_from_before_a_clock_was_set_back_is_not_taken_for_a_jump_ahead():
    fleet = pair(None)
    tape, fleet.hears = taped(fleet), lambda receiver, sender: True
    fleet.drones[1].clock_error_s = -3600
    assert fleet.run(1).first.out.heard == {2}
    taped(fleet)
    assert not ever_heard_from(fleet, tape)


def test_a_sender_that_answers_no_challenge_is_vetted_again_after_its_clock_goes_back():
    fleet = Fleet(1, own=own_key)
    fleet.first.agent = Agent(fleet.first.agent.settings, fleet.first.keys._replace(operator=None))
    older = ProvenVoice(fleet, 2, own_key(2))
    assert fleet.run(2, lambda: older.say((9, 0, -15))).first.out.trusted == {2}
    older.run, older.clock_error_s, older.score = 77, -3600, 0.5
    out = fleet.run(2, lambda: older.say((9, 0, -15))).first.out
    assert (out.heard, out.trusted) == ({2}, set())
    older.score = 1.0
    assert fleet.run(1, lambda: older.say((9, 0, -15))).first.out.trusted == {2}
