"""What a drone that joins in flight learns of the aircraft that it has never trusted."""

import math
from collections import Counter

import pytest

from onboard.control.hearsay import Hearsay
from onboard.flight.vehicle import Mode
from onboard.link.records.hazards import Hazards, LastHeard, decode_hazards, encode_hazards
from onboard.link.telemetry import MalformedError
from tests.fleet import FRAME, ROUND_S, Drone, Fleet, Voice, settings_for


def join(fleet, position):
    late = Drone(len(fleet.drones) + 1, position)
    fleet.drones.append(late)
    fleet.run(2)
    assert late.autopilot.set_mode(Mode.OFFBOARD)
    return late


def closest_m(fleet, one, other, duration_s, each_round=lambda: None):
    gaps = []

    def measure():
        each_round()
        gaps.append(math.dist(one.position, other.position))

    fleet.run(duration_s, measure)
    return min(gaps)


def test_a_latecomer_keeps_clear_of_a_drone_that_died_before_it_came():
    fleet = Fleet(3).engage().run(2)
    dead = fleet.drones[-1]
    dead.step = lambda _: dead.autopilot.advance(ROUND_S)
    dead.out = dead.out._replace(datagram=b"")
    fleet.run(3)
    late = join(fleet, (0.0, 25.0, -15.0))
    assert closest_m(fleet, late, dead, 15) > 2
    assert math.hypot(*late.position[:2]) < 6


def test_a_latecomer_keeps_clear_of_a_rejected_drone_while_a_ghost_spends_its_budget():
    fleet = Fleet(3).engage().run(2)
    hacked = fleet.drones[-1]
    fleet.score = lambda receiver, sender: float(sender != hacked.id)
    fleet.run(3)
    assert hacked.autopilot.set_mode(Mode.HOLD)
    late, ghost = join(fleet, (0.0, 25.0, -15.0)), Voice(fleet, 20, score=0.0)

    def shadow():
        north_m, east_m, down_m = late.position
        ghost.say((north_m, east_m + 1, down_m), late.autopilot.airframe.velocity_ned_mps)

    assert closest_m(fleet, late, hacked, 15, shadow) > 2
    assert math.hypot(*late.position[:2]) < 8


def silent_at(north_m):
    last = LastHeard(3, FRAME.to_global((north_m, 0, -15)), (2, 0))
    return encode_hazards(Hazards(frozenset({8}), {9: last}))[2:]


def hear(hearsay, told, voters):
    hearsay.update(10, told.items(), frozenset(voters), frozenset())
    return hearsay.rejected, {k: each.track.position_ned_m for k, each in hearsay.silent.items()}


@pytest.fixture
def hearsay():
    return Hearsay(settings_for(), Counter())


def test_it_takes_most_of_the_voters(hearsay):
    told = {1: silent_at(5), 2: silent_at(5), 7: silent_at(5)}
    assert hear(hearsay, told, voters={1, 2, 3, 4}) == (set(), {})


def test_one_voter_is_believed_only_by_a_drone_that_never_had_more(hearsay):
    assert all(hear(hearsay, {1: silent_at(5)}, voters={1}))
    assert hear(hearsay, {}, voters={1, 2, 3}) == (set(), {})
    assert hear(hearsay, {1: silent_at(5)}, voters={1}) == (set(), {})


def test_a_liar_that_speaks_first_cannot_move_the_place(hearsay):
    assert hear(hearsay, {1: silent_at(200), 2: silent_at(5)}, voters={1, 2, 3}) == ({8}, {})
    _, silent = hear(hearsay, {3: silent_at(5)}, voters={1, 2, 3})
    assert silent[9] == pytest.approx((5, 0, -15), abs=0.02)


def test_the_word_of_the_first_few_voters_lapses_when_more_are_vetted(hearsay):
    assert all(hear(hearsay, {1: silent_at(5), 2: silent_at(5)}, voters={1, 2}))
    assert hear(hearsay, {}, voters={1, 2, 3, 4, 5}) == (set(), {})


def test_the_word_outlasts_a_dead_link(hearsay):
    believed = hear(hearsay, {1: silent_at(5), 2: silent_at(5)}, voters={1, 2})
    for _ in range(600):
        assert hear(hearsay, {}, voters=()) == believed
    assert hear(hearsay, {}, voters={1, 2}) == believed


def test_a_record_that_is_cut_short_is_refused():
    body = silent_at(5)
    for length in range(len(body)):
        with pytest.raises(MalformedError):
            decode_hazards(body[:length])
