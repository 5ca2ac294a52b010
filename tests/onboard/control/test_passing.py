"""Drones get past each other, and PX4's own modes begin only in clear air."""

import math

import pytest

import crowdvet
from onboard.flight.vehicle import Request
from onboard.link.records.commands import Verb
from onboard.link.records.status import State
from tests.fleet import Drone, Fleet, Voice
from tests.onboard.control.test_silence import IN_FILE, closest_m, kill


class Mirror(crowdvet.Controller):
    """To the far side of the row."""

    place = None

    def velocity(self, view):
        north_m, east_m, down_m = view.own.position_ned_m
        self.place = self.place or (0.0, -east_m, -15.0)
        return [0.6 * (a - b) for a, b in zip(self.place, (north_m, east_m, down_m), strict=True)]


@pytest.mark.parametrize("count", [2, 4])
def test_drones_that_meet_head_on_swap_places(count):
    fleet = Fleet(count, flock={"controller": f"{__name__}:Mirror"})
    starts = [drone.position for drone in fleet.drones]
    assert closest_m(fleet.engage(), 9 * count) > 2
    for drone, place in zip(fleet.drones, reversed(starts), strict=True):
        assert math.dist(drone.position, place) < 1


def test_a_drone_that_is_told_to_hold_lets_those_behind_it_go_on():
    fleet = Fleet(3, **IN_FILE).engage().run(3)
    leader = fleet.drones[-1]
    fleet.command(Verb.HOLD, to=[leader.id])
    assert closest_m(fleet, 14) > 2
    assert leader.speed < 0.3
    assert min(drone.position[1] for drone in fleet.drones[:2]) > leader.position[1] + 5


def test_with_no_room_to_climb_a_stopped_drone_is_passed_at_the_side():
    fleet = Fleet(
        2,
        **IN_FILE,
        fence={"floor_m": 14.5, "ceiling_m": 15.5},
        failsafe={"swarm_lost": "continue"},
    )
    stopped = Voice(fleet, 3)
    gaps = []

    def stand():
        stopped.say((0.0, 20.0, -15.0))
        gaps.extend(math.dist(drone.position, (0, 20, -15)) for drone in fleet.drones)

    fleet.run(1, stand)
    for drone in fleet.run(2, stand).drones:
        drone.autopilot.request(Request.OFFBOARD)
    fleet.run(22, stand)
    assert min(gaps) > 2
    assert min(drone.position[1] for drone in fleet.drones) > 30


def test_land_mode_does_not_begin_above_a_body():
    fleet = Fleet()
    upper, lower = fleet.first, Drone(2, (0.0, 0.0, -9.0))
    fleet.drones.append(lower)
    fleet.run(2)
    upper.autopilot.request(Request.OFFBOARD)
    fleet.run(1).command(Verb.LAND, to=[upper.id])
    assert Request.LAND not in upper.requests
    assert closest_m(fleet, 18) > 2.5
    assert upper.position[2] > -1


def test_a_drone_whose_spot_is_blocked_promptly_lands_beside_it():
    fleet = Fleet(
        3, height_m=0, mission={"start": "operator", "takeoff": True}, flock={"height_m": 8}
    )
    fleet.run(2).command(Verb.TAKEOFF)
    fleet.run(7).command(Verb.START)
    blocked, dead = fleet.first, fleet.drones[-1]
    fleet.run(1)
    kill(dead)
    blocked.agent.guidance.navigator._homing.spot = (*dead.position[:2], 0.0)
    fleet.run(1).command(Verb.HOME)
    assert closest_m(fleet, 36) > 2
    assert blocked.out.state is State.ENDED


def test_a_takeoff_waits_until_the_flock_above_has_made_way():
    fleet = Fleet(2).engage()
    late = Drone(
        3, (*fleet.run(3).first.position[:2], 0.0), mission={"start": "operator", "takeoff": True}
    )
    fleet.drones.append(late)
    fleet.run(3).command(Verb.START, to=[late.id])
    assert closest_m(fleet, 16) > 2
    assert late.out.state is State.FLOCKING
