"""What a flock does about drones that it cannot hear, and what those drones do."""

import math
from itertools import combinations

import pytest

from onboard.base.geo import moved
from onboard.control.aim import leash_m
from onboard.control.layers import MOST_CLIMB
from onboard.flight.spacing import layer_m
from onboard.flight.vehicle import Mode
from onboard.link.records.commands import Verb
from onboard.link.records.condition import Condition, Quality, encode_condition
from onboard.link.records.status import State, Trouble
from tests.fleet import ROUND_S, Fleet, Voice, settings_for

# The drones stand in a row from west to east, so on this path they fly in single file.
IN_FILE = {"target": {"path": "line", "heading_deg": 90}}
LAYER_M = layer_m(settings_for().flock)


def closest_m(fleet, duration_s):
    gaps = []

    def measure():
        gaps.extend(math.dist(a.position, b.position) for a, b in combinations(fleet.drones, 2))

    fleet.run(duration_s, measure)
    return min(gaps)


def in_file(**sections):
    fleet = Fleet(3, **IN_FILE, **sections).engage().run(4)
    return fleet, fleet.drones[-1]


def cut(fleet, drone, *, sending=True, hearing=True):
    fleet.hears = lambda receiver, sender: (
        not (sending and sender == drone.id) and not (hearing and receiver == drone.id)
    )


def kill(drone):
    drone.step = lambda _: drone.autopilot.advance(ROUND_S)
    drone.out = drone.out._replace(datagram=b"")


@pytest.mark.parametrize(
    ("sending", "hearing"), [(True, True), (True, False), (False, True)], ids=str
)
def test_a_drone_that_is_cut_off_drops_a_layer_holds_and_later_rejoins(sending, hearing):
    fleet, leader = in_file()
    cut(fleet, leader, sending=sending, hearing=hearing)
    assert closest_m(fleet, 9) > 2
    assert (leader.out.state, leader.out.troubles) == (State.HOLDING, Trouble.SWARM_LOST)
    assert -leader.position[2] == pytest.approx(15 - LAYER_M, abs=0.3)
    assert fleet.first.position[1] > leader.position[1]

    cut(fleet, leader, sending=False, hearing=False)
    assert closest_m(fleet, 12) > 2
    assert math.dist(leader.position, fleet.first.position) < 7
    assert [-drone.position[2] for drone in fleet.drones] == pytest.approx([15] * 3, abs=0.5)


@pytest.mark.parametrize("hearing", [True, False], ids=["radio", "transmitter"])
def test_a_drone_whose_radio_never_worked_does_not_fly_through_the_flock(hearing):
    fleet = Fleet(3, **IN_FILE, link={"expect_neighbours": True})
    hindmost = fleet.first
    cut(fleet, hindmost, hearing=hearing)
    assert closest_m(fleet.engage(), 8) > 2
    assert (hindmost.out.state, hindmost.out.troubles) == (State.HOLDING, Trouble.SWARM_LOST)

    cut(fleet, hindmost, sending=False, hearing=False)
    assert closest_m(fleet, 12) > 2
    assert hindmost.out.state is State.FLOCKING


def test_the_flock_passes_above_a_drone_whose_process_has_died():
    fleet, leader = in_file()
    kill(leader)
    assert closest_m(fleet, 9) > 2
    assert leader.autopilot.mode is Mode.HOLD
    assert fleet.first.position[1] > leader.position[1] + 3


def test_a_dead_drone_is_remembered_a_whole_lap_later():
    fleet = Fleet(3, target={"path": "circle", "radius_m": 7}).engage().run(5)
    kill(fleet.drones[1])
    assert closest_m(fleet, 30) > 2


def test_a_hovering_flock_keeps_a_dead_drones_place_open_and_stays_level():
    fleet = Fleet(3).engage().run(6)
    kill(fleet.drones[2])
    assert closest_m(fleet, 8) > 2.3
    assert -fleet.first.position[2] == pytest.approx(15, abs=0.1)


def test_a_flock_that_loses_its_link_keeps_its_shape_and_catches_up():
    fleet, _ = in_file()
    fleet.hears = lambda *_: False
    assert closest_m(fleet, 12) > 2.5
    fleet.hears = lambda *_: True
    assert closest_m(fleet, 15) > 2.5
    centre_m = sum(drone.position[1] for drone in fleet.drones) / 3
    assert centre_m == pytest.approx(2 * (fleet.time_s - 2), abs=1)


def test_a_drone_does_not_drop_onto_one_that_left_just_before_it():
    fleet, leader = in_file()
    cut(fleet, leader, sending=False)
    fleet.run(1.7)
    fleet.hears = lambda receiver, sender: receiver == 1 and sender == leader.id
    assert closest_m(fleet, 8) > 2


@pytest.mark.parametrize("mode", [Mode.HOLD, Mode.LAND, Mode.RETURN], ids=lambda mode: mode.name)
def test_a_drone_that_px4_takes_away_is_given_room(mode):
    fleet, leader = in_file()
    leader.autopilot.return_height_m = 27
    leader.autopilot.set_mode(mode)
    assert closest_m(fleet, 8) > 2


@pytest.mark.parametrize("quality", [Quality.GOOD, Quality.LOST], ids=lambda each: each.name)
def test_a_liar_that_falls_silent_again_and_again_stays_within_the_bounds(quality):
    fleet = Fleet(2).engage()
    liar, drone, places = Voice(fleet, 3), fleet.first, []

    def blink():
        places.append(drone.position)
        if fleet.time_s < 6 or fleet.time_s % 3 < 0.3:
            records = [encode_condition(Condition(quality))]
            liar.say(moved(drone.position, (-1, 0, -1), 1), (1, 0, 0), records)

    fleet.run(30, blink)
    assert 2 < max(-down_m for *_, down_m in places) - 15 < MOST_CLIMB * LAYER_M + 1
    assert max(math.hypot(*place[:2]) for place in places) < leash_m(settings_for().flock, 2) + 1


def test_a_drone_that_holds_as_the_link_is_lost_does_not_stop_in_front_of_the_others():
    fleet, leader = in_file()
    fleet.command(Verb.HOLD, to=[leader.id])
    fleet.hears = lambda *_: False
    assert closest_m(fleet, 8) > 2
