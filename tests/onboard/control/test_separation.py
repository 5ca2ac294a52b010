import math

import pytest

from onboard.base.geo import ZERO, Motion, moved
from onboard.control.aim import leash_m
from onboard.control.dodges import STRANGER_DODGE, sidestep
from onboard.flight.vehicle import Request
from tests.fleet import Fleet, Voice, settings_for

LINE = {"target": {"path": "line"}}
OVERSHOOT_M = 1.0
FLOCK = settings_for().flock
HOME = (0, 0, -15)


@pytest.mark.parametrize("east_m", [0, 0.3, -1])
@pytest.mark.parametrize("oncoming_mps", [0, 2])
def test_a_rejected_drone_that_does_not_yield_is_passed_at_a_distance(east_m, oncoming_mps):
    fleet = Fleet(failsafe={"swarm_lost": "continue"}, **LINE)
    other, gaps = Voice(fleet, 2), []

    def fly_at_us():
        other.score = float(fleet.time_s < 3)
        position = (30 - oncoming_mps * fleet.time_s, east_m, -15)
        other.say(position, (-oncoming_mps, 0, 0))
        gaps.append(math.dist(position, fleet.first.position))

    fleet.run(2, fly_at_us).first.autopilot.request(Request.OFFBOARD)
    fleet.run(25, fly_at_us)
    assert not fleet.first.out.trusted
    assert min(gaps) > 2
    assert fleet.first.position[0] == pytest.approx(50, abs=1)


def test_a_hundred_ghosts_have_the_effect_of_one():
    def dodge(count):
        claims = [Motion((3 + 0.01 * n, 0.2, 0), ZERO) for n in range(count)]
        return sidestep(FLOCK, Motion(ZERO, (2, 0, 0)), claims)

    assert dodge(100) == dodge(1) != ZERO


def furthest_pushed_m(voices, fleet, offset, closing_mps):
    """Each voice shadows the drone at `offset`, claiming to be about to hit it."""
    drone, pushed = fleet.first, []

    def shadow():
        velocity = moved(drone.autopilot.airframe.velocity_ned_mps, offset, -closing_mps)
        for voice in voices:
            voice.say(moved(drone.position, offset, 1), velocity)
        pushed.append(math.dist(drone.position[:2], HOME[:2]))

    fleet.run(40, shadow)
    return max(pushed)


@pytest.mark.parametrize("offset", [(1, 0, 0), (0.1, 0, 0), (0.5, 0, 0.8)])
@pytest.mark.parametrize("closing_mps", [0, 4, 30])
def test_one_trusted_liar_cannot_push_a_drone_past_the_stated_bound(offset, closing_mps):
    fleet = Fleet().engage()
    pushed_m = furthest_pushed_m([Voice(fleet, 2)], fleet, offset, closing_mps)
    assert fleet.first.out.trusted == {2}
    assert 0.5 < pushed_m < leash_m(FLOCK, 1) + OVERSHOOT_M


def test_ghosts_together_cannot_push_a_drone_past_their_bound():
    fleet = Fleet(failsafe={"swarm_lost": "continue"}).engage()
    ghosts = [Voice(fleet, identity, score=0.0) for identity in range(2, 12)]
    bound_m = STRANGER_DODGE * FLOCK.separation_m + OVERSHOOT_M
    assert 0.2 < furthest_pushed_m(ghosts, fleet, (1, 0, 0), 4) < bound_m


def test_a_wall_of_ghosts_does_not_stop_a_drone():
    fleet = Fleet(failsafe={"swarm_lost": "continue"}, **LINE).engage()
    wall = {
        Voice(fleet, 2 + 3 * column + row, score=0.0): (15, 2 * column - 8, -13 - 2 * row)
        for column in range(9)
        for row in range(3)
    }
    fleet.run(20, lambda: [ghost.say(place) for ghost, place in wall.items()])
    assert fleet.first.position[0] == pytest.approx(41, abs=1)
