import pytest

from onboard.flight.vehicle import Mode, Request
from onboard.link.records.commands import Result, Verb
from onboard.link.records.status import State
from tests.fleet import FLEET_KEY, Drone, Fleet, Voice

OPERATED = {"key": FLEET_KEY, "mission": {"start": "operator", "takeoff": True}}


@pytest.fixture
def fleet():
    fleet = Fleet(height_m=0, target={"path": "line"}, **OPERATED).run(1)
    fleet.command(Verb.TAKEOFF)
    assert fleet.run(10).first.out.state is State.HOLDING
    fleet.command(Verb.START)
    assert fleet.run(5).first.out.state is State.FLOCKING
    fleet.first.acks.clear()
    return fleet


def test_a_drone_stays_on_the_ground_until_it_is_told():
    fleet = Fleet(height_m=0, **OPERATED).run(5)
    assert fleet.first.requests == []
    fleet.command(Verb.START)
    assert fleet.run(10).first.out.state is State.FLOCKING


def test_the_path_waits_while_the_fleet_holds(fleet):
    fleet.command(Verb.HOLD)
    assert fleet.run(30).first.speed < 0.1
    fleet.command(Verb.START)
    assert fleet.run(10).first.position[0] == pytest.approx(2 * 15.4, abs=0.7)


def test_return_then_land_are_both_obeyed(fleet):
    for verb, mode in ((Verb.RETURN, Mode.RETURN), (Verb.LAND, Mode.LAND)):
        fleet.command(verb)
        assert fleet.first.autopilot.mode is mode
    fleet.command(Verb.START)
    assert fleet.first.acks == [Result.ACCEPTED, Result.ACCEPTED, Result.NOT_IN_CONTROL]


def test_the_operator_sets_the_target_inside_the_fence_only(fleet):
    fleet.command(Verb.TARGET, (5, 20))
    fleet.command(Verb.TARGET, (500, 0))
    assert fleet.run(20).first.position == pytest.approx((5, 20, -15), abs=0.4)
    assert fleet.first.acks == [Result.ACCEPTED, Result.OUTSIDE_FENCE]


def test_a_retry_is_acknowledged_again_and_a_replay_is_refused(fleet):
    hold = fleet.command(Verb.HOLD)
    fleet.send_record(hold)
    fleet.command(Verb.START)
    fleet.send_record(hold)
    assert fleet.first.acks == [Result.ACCEPTED] * 3 + [Result.EXPIRED]
    assert fleet.first.out.state is State.FLOCKING


def test_a_restart_reopens_no_replay():
    fleet = Fleet(height_m=0, **OPERATED).run(1)
    start = fleet.command(Verb.START)
    fleet.drones = [Drone(1, (0, 0, 0), **OPERATED)]
    fleet.run(1).send_record(start)
    assert (fleet.drones[0].acks, fleet.drones[0].requests) == ([Result.EXPIRED], [])


def test_a_command_kept_for_later_is_refused(fleet):
    fleet.run(30).command(Verb.LAND, age_s=20)
    assert (fleet.first.acks, fleet.first.out.state) == ([Result.EXPIRED], State.FLOCKING)


def test_the_fleets_own_key_commands_nothing(fleet):
    fleet.command(Verb.LAND, private_key=FLEET_KEY)
    assert (fleet.first.acks, fleet.first.out.state) == ([], State.FLOCKING)
    assert fleet.first.agent.dropped == {"forged command": 1}


def test_a_command_for_other_drones_is_ignored(fleet):
    fleet.command(Verb.LAND, to=[2, 3])
    assert (fleet.first.acks, fleet.first.out.state) == ([], State.FLOCKING)


@pytest.mark.parametrize("verb", [Verb.START, Verb.LAND])
def test_the_operator_cannot_take_a_drone_from_its_pilot(fleet, verb):
    fleet.first.autopilot.set_mode(Mode.POSITION)
    fleet.run(0.1).command(verb)
    assert fleet.first.acks == [Result.NOT_IN_CONTROL]
    assert fleet.run(2).first.autopilot.mode is Mode.POSITION


def test_a_refused_start_is_not_carried_out_later():
    fleet = Fleet(height_m=0, **OPERATED)
    fleet.first.cleared = False
    fleet.run(1).command(Verb.START)
    fleet.first.cleared = True
    assert (fleet.run(5).first.acks, fleet.first.requests) == ([Result.NOT_READY], [])


@pytest.mark.parametrize(("verb", "state"), [(Verb.HOLD, State.WAITING), (Verb.LAND, State.ENDED)])
def test_a_launch_that_is_called_off_while_arming_disarms(verb, state):
    fleet = Fleet(height_m=0, **OPERATED).run(1)
    drone, disarmed = fleet.first, fleet.first.inputs.vehicle.heartbeat
    # The heartbeat that shows the arming is up to a second late.
    drone.sense = lambda vehicle: vehicle._replace(heartbeat=disarmed)
    fleet.command(Verb.START)
    fleet.command(verb)
    assert fleet.run(5).first.requests == [Request.ARM, Request.DISARM]
    assert (drone.out.state, drone.autopilot.armed) == (state, False)


def test_orders_taken_on_a_wrong_clock_are_forgotten_when_gnss_sets_it():
    fleet = Fleet(mission=OPERATED["mission"]).run(1)
    fleet.command(Verb.TARGET, (50, 0))
    fleet.first.clock_error_s = 86_400
    assert fleet.engage().run(1).first.out.state is State.HOLDING
    fleet.command(Verb.START, age_s=-86_400)
    assert fleet.run(5).first.out.state is State.FLOCKING
    assert fleet.first.position == pytest.approx((0, 0, -15), abs=0.1)


def test_recordings_replayed_in_every_round_draw_one_refusal_a_second():
    fleet = Fleet(**OPERATED).run(1)
    recordings = [fleet.command(Verb.HOLD, age_s=100 + k) for k in range(2)]
    voice = Voice(fleet, 9)
    fleet.first.acks.clear()
    fleet.run(3, lambda: voice.say((30, 0, -15), records=recordings))
    assert fleet.first.acks == [Result.EXPIRED] * 3
    assert fleet.first.agent.dropped["expired command"] > 100
