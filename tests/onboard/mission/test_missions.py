"""Routes, home, sorties and catching up, with the station's own commander."""

import math
import random
from itertools import combinations

import pytest

from ground_station.commander import Commander, Flock, Instruction
from onboard.agent import Agent
from onboard.flight.vehicle import Mode, Request
from onboard.link import frames
from onboard.link.extension import Kind
from onboard.link.records.commands import Command, Verb, decode_ack, encode_command
from onboard.link.records.progress import WRAP, Progress, encode_progress
from onboard.link.records.status import State
from onboard.mission.orders import FLYING
from onboard.route.plan_file import parse_plan
from onboard.settings.link import DEFAULT_TYPE
from sitl.world.true_target import records_in
from tests.fleet import FRAME, OPERATOR_KEY, UNIX_S, Fleet, Voice
from tests.plans import RETURN, Plan

SORTIES = {"start": "operator", "takeoff": True, "repeat": True}


class Field(Fleet):
    """A fleet, and a station whose clock may be off and whose commands may be lost."""

    def __init__(self, count=1, height_m=15, ahead_s=0, **sections):
        super().__init__(count, height_m, **{"mission": SORTIES} | sections)
        self.commander = Commander(OPERATOR_KEY, None, DEFAULT_TYPE)
        self.ahead_s = ahead_s
        self.reaches = lambda drone: True
        self.sent = []
        self.closest_m = math.inf

    @property
    def unix_s(self):
        return UNIX_S + self.time_s + self.ahead_s

    def ids(self, states):
        return frozenset(drone.id for drone in self.drones if drone.out.state in states)

    def order(self, verb, to=None, place=None, plan=None, **details):
        target = place and FRAME.to_global((*place, 0))[:2]
        wanted = Instruction(verb, target, route=plan and parse_plan(plan.text), **details)
        everyone = self.ids(set(State))
        disarmed = frozenset(drone.id for drone in self.drones if not drone.autopilot.armed)
        flock = Flock(everyone, self.ids(FLYING), None, disarmed)
        drones = frozenset(to or everyone)
        return self.commander.submit(self.time_s, self.unix_s, wanted, drones, flock)

    def fly(self, duration_s, each_round=lambda: None):
        def station():
            each_round()
            heard = [drone.out.datagram for drone in self.drones if drone.out]
            records = records_in(frames.FrameReader(), heard)
            self.commander.hear((k, decode_ack(b)) for k, kind, b in records if kind == Kind.ACK)
            for frame in self.commander.frames_due(self.time_s, self.unix_s):
                self.sent.append(frame)
                for drone in filter(self.reaches, self.drones):
                    drone.datagrams.append(frame)
            for one, other in combinations(self.drones, 2):
                self.closest_m = min(self.closest_m, math.dist(one.position, other.position))

        return self.run(duration_s, station)

    def started(self):
        self.fly(2).order(Verb.START)
        assert self.fly(1.5).ids({State.FLOCKING}) == self.ids(set(State))
        return self

    def restart(self, drone):
        drone.agent = Agent(drone.agent.settings, drone.keys)
        drone.autopilot.set_mode(Mode.HOLD)

    def target_of(self, drone):
        orders = drone.agent.guidance.navigator._orders
        return orders.command_log.course.target(orders.clock.operator_s).position_ned_m


def results(order):
    return list(order.state()["results"].values())


def test_a_new_target_is_a_transit_at_the_set_speed():
    field = Field(target={"transit_mps": 2}).started()
    field.order(Verb.TARGET, place=(60, 0))
    before = field.fly(8).target_of(field.first)
    assert field.fly(5).target_of(field.first)[0] - before[0] == pytest.approx(10, abs=0.01)
    assert math.dist(field.first.position, field.target_of(field.first)) < 1


def test_height_is_changed_inside_the_fence_only():
    field = Field().started()
    too_high = field.order(Verb.HEIGHT, height_m=99)
    higher = field.fly(0.5).order(Verb.HEIGHT, height_m=20)
    assert field.fly(14).first.position[2] == pytest.approx(-20, abs=0.4)
    assert results(too_high) + results(higher) == ["outside_fence", "accepted"]
    assert "5 to 60 m" in too_high.state()["reasons"]["1"]


def test_a_route_started_from_the_ground_waits_for_the_climb_and_ends_at_home():
    field = Field(height_m=0).fly(1)
    plan = Plan(FRAME).to(3, 0).to(15, 10, 18).add(RETURN)
    order = field.order(Verb.ROUTE, plan=plan)
    field.fly(3)
    assert results(order) == ["accepted"]
    assert order.state()["reasons"] == {"1": "it takes effect on the next Start"}
    field.order(Verb.START)
    flown = []
    field.fly(70, lambda: flown.append(field.first.position))
    for waypoint in ((3, 0, -15), (15, 10, -18)):
        assert min(math.dist(waypoint, position) for position in flown) < 1
    assert field.first.out.state is State.WAITING


def test_each_drone_lands_on_its_own_spot_and_is_ready_for_another_sortie():
    field = Field(3, height_m=0, flock={"height_m": 8}).fly(2)
    spots = [drone.position for drone in field.drones]
    field.order(Verb.TAKEOFF)
    field.fly(7).order(Verb.TARGET, place=(8, 8))
    field.order(Verb.START)
    field.fly(8).order(Verb.HOME)
    assert field.fly(32).ids({State.WAITING}) == {1, 2, 3}
    assert max(math.dist(d.position, s) for d, s in zip(field.drones, spots, strict=True)) < 0.7
    assert field.closest_m > 2
    field.order(Verb.START)
    assert field.fly(8).ids({State.FLOCKING}) == {1, 2, 3}
    assert field.target_of(field.first) == (0, 0, -8)


def test_without_repeat_a_landing_ends_the_process_as_it_did():
    field = Field(height_m=6, mission={"start": "operator"}).started()
    field.order(Verb.LAND)
    assert field.fly(12).first.out.state is State.ENDED


def test_a_pilot_keeps_the_vehicle_until_handing_it_back_and_auto_does_not_launch_again():
    field = Field(height_m=6, mission=SORTIES | {"start": "auto"}).fly(2)
    field.first.autopilot.set_mode(Mode.POSITION)
    field.fly(0.2).first.requests.clear()
    for verb in (Verb.HOME, Verb.START, Verb.TAKEOFF):
        order = field.order(verb)
        field.fly(0.5)
        assert order.state()["reasons"] == {"1": "the pilot or PX4 has control"}
    assert field.first.requests == []
    field.first.autopilot.set_mode(Mode.LAND)
    assert field.fly(12).first.out.state is State.RELEASED
    assert not field.first.autopilot.armed
    field.first.autopilot.set_mode(Mode.HOLD)
    assert field.fly(3).first.out.state is State.WAITING
    assert field.first.requests == []


def test_a_vehicle_that_px4_has_left_in_offboard_mode_is_made_armable():
    field = Field(height_m=0)
    field.first.autopilot.mode = Mode.OFFBOARD
    field.first.cleared = False
    field.first.autopilot.set_velocity((0, 0, 0))
    assert field.fly(0.5).first.requests == [Request.HOLD]


def test_commands_for_different_drones_do_not_cancel_one_another():
    field = Field(3).started()
    field.reaches = lambda drone: drone.id != 3
    landing = field.order(Verb.LAND, to=[3])
    field.fly(0.2).reaches = lambda drone: True
    homing = field.order(Verb.HOME)
    field.fly(1.5)
    assert results(landing) + results(homing) == ["accepted"] * 4
    assert field.ids({State.LANDING}) == {3}


def test_a_drone_that_is_held_aside_rejoins_a_flock_that_has_gone_on():
    field = Field(3, target={"path": "line"}).started()
    field.order(Verb.HOLD, to=[2])
    assert field.fly(4).ids({State.HOLDING}) == {2}
    field.order(Verb.START, to=[2])
    field.fly(1)
    assert [field.target_of(d)[0] for d in field.drones] == pytest.approx([13] * 3, abs=0.3)


@pytest.mark.parametrize("ahead_s", [-12, 12])
def test_a_station_with_another_clock_is_obeyed_and_its_replays_are_not(ahead_s):
    field = Field(ahead_s=ahead_s, target={"path": "line"}).started()
    assert field.target_of(field.first)[0] == pytest.approx(3, abs=0.4)
    field.commander.close("no_answer")
    field.restart(field.first)
    field.fly(30, lambda: field.first.datagrams.extend(field.sent))
    assert field.first.out.state is State.WAITING


def test_no_drone_begins_a_route_until_the_station_knows_who_has_it():
    field, rng = Field(3).started(), random.Random(1)
    field.reaches = lambda drone: drone.id != 3 and rng.random() > 0.3
    order = field.order(Verb.ROUTE, plan=Plan(FRAME).to(5, 0).to(90, 0))
    assert field.fly(9).target_of(field.first) == (0, 0, -15)
    # The station gives up on drone 3, which then gets the route from the other two.
    field.fly(12)
    assert results(order) == ["accepted", "accepted", "no_answer"]
    assert field.target_of(field.first)[0] > 15
    assert field.target_of(field.drones[2]) == pytest.approx(field.target_of(field.first), abs=0.5)


def test_a_route_that_most_drones_lack_is_withheld():
    field = Field(2).started()
    field.reaches = lambda drone: drone.id == 1
    order = field.order(Verb.ROUTE, plan=Plan(FRAME).to(50, 0))
    assert field.fly(13).target_of(field.first) == (0, 0, -15)
    assert results(order) == ["withheld", "no_answer"]


def test_a_restarted_drone_rejoins_at_the_right_point_and_learns_who_is_expelled():
    field = Field(3, ahead_s=7).started()
    field.order(Verb.ROUTE, plan=Plan(FRAME, speed_mps=1).to(5, 0).to(90, 0))
    field.order(Verb.EXPEL, ids=frozenset([8, 9]))
    field.fly(3).order(Verb.HEIGHT, height_m=18)
    field.order(Verb.ADMIT, ids=frozenset([8]))
    field.fly(2).commander.close("no_answer")
    field.restart(last := field.drones[2])
    assert field.fly(12).target_of(last) == pytest.approx(field.target_of(field.first), abs=0.3)
    assert (last.out.state, last.agent.guidance.navigator.expelled) == (State.WAITING, {9})
    field.order(Verb.START, to=[3])
    assert field.fly(2).ids({State.FLOCKING}) == {1, 2, 3}


@pytest.mark.parametrize(("liars", "fooled"), [(2, False), (3, True)])
def test_an_old_command_comes_back_only_if_most_neighbours_vouch_for_it(liars, fooled):
    field = Field(3).started()
    stamp_us = round((UNIX_S - 3600) * 1e6)
    old = Command(stamp_us, Verb.EXPEL, frozenset([1, 2]), ids=frozenset([77]), sent_after_s=0)
    lie = Progress(flying=True, commands=1, digest=5, names=(stamp_us % WRAP,))
    records = [encode_progress(lie), encode_command(old, OPERATOR_KEY)]
    voices = [Voice(field, 10 + k) for k in range(liars)]
    field.restart(field.first)
    field.fly(5, lambda: [v.say((30, 5 * v.id, -15), records=records) for v in voices])
    assert field.first.out.trusted >= {voice.id for voice in voices}
    assert bool(field.first.agent.guidance.navigator.expelled) is fooled


def test_a_hold_that_overtakes_home_on_the_way_still_holds():
    field = Field(target={"path": "line"}).started().fly(12)
    field.reaches = lambda drone: False
    field.order(Verb.HOME)
    field.fly(0.2).reaches = lambda drone: True
    field.order(Verb.HOLD)
    assert field.fly(2).first.out.state is State.HOLDING


def test_a_start_that_was_refused_does_not_let_the_path_run_away():
    field = Field(height_m=0, target={"path": "line"})
    field.first.cleared = False
    order = field.fly(1).order(Verb.START)
    field.fly(11).first.cleared = True
    assert order.state()["reasons"] == {"1": "not cleared"}
    field.order(Verb.TAKEOFF)
    assert field.fly(2).target_of(field.first) == (0, 0, -15)


def test_a_drone_that_stayed_behind_does_not_fly_out_to_meet_the_flock():
    field = Field(target={"path": "line", "speed_mps": 4}).started()
    field.commander.submit(
        field.time_s,
        field.unix_s,
        Instruction(Verb.HOLD),
        frozenset([1]),
        Flock(frozenset([1, 2, 3]), frozenset([1, 2, 3])),
    )
    held_m = field.fly(15).first.position[0]
    field.order(Verb.HOME)
    north_m = []
    field.fly(25, lambda: north_m.append(field.first.position[0]))
    assert max(north_m) < held_m + 0.5
    assert field.first.out.state in (State.LANDING, State.WAITING)


def test_a_transit_goes_round_the_plans_no_fly_zone():
    field = Field().started()
    field.order(Verb.ROUTE, plan=Plan(FRAME).to(1, 0).circle((15, 0), 5))
    refused = field.fly(2).order(Verb.TARGET, place=(15, 1))
    field.fly(0.5).order(Verb.TARGET, place=(30, 0))
    gaps_m = []
    field.fly(25, lambda: gaps_m.append(math.dist(field.first.position[:2], (15, 0)) - 5))
    assert results(refused) == ["outside_fence"]
    assert min(gaps_m) > 1
    assert field.first.position == pytest.approx((30, 0, -15), abs=1)


def test_a_path_with_a_start_time_does_not_jump_to_the_stations_clock():
    field = Field(ahead_s=11, mission={}, target={"path": "line", "start_unix_s": UNIX_S + 2})
    field.engage().order(Verb.HEIGHT, height_m=16)
    assert field.fly(3).target_of(field.first)[0] == pytest.approx(7, abs=0.3)
