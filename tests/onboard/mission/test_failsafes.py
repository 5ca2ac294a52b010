"""Each row of the state machine's table, on a whole agent in virtual time."""

import pytest

from onboard.flight.vehicle import Mode, Request
from onboard.link import frames
from onboard.link.records.status import State, Trouble
from onboard.mission.machine import TRANSITIONS, Event
from tests.fleet import Fleet, Voice

LINE = {"target": {"path": "line"}}
AUTO = {"mission": {"start": "auto", "takeoff": True}}


def flying(count=1, **sections):
    fleet = Fleet(count, **LINE | sections).engage().run(3)
    assert fleet.first.out.state is State.FLOCKING
    assert fleet.first.speed > 1
    return fleet, fleet.first


def test_the_table_covers_every_state_and_never_leads_back_from_a_release():
    assert set(TRANSITIONS) == set(State)
    assert set(TRANSITIONS[State.RELEASED].values()) == {State.ENDED}
    assert {event for rows in TRANSITIONS.values() for event in rows} == set(Event)


def test_a_whole_flight_takes_off_flocks_and_lands():
    fleet = Fleet(height_m=0, mission=AUTO["mission"] | {"duration_s": 2}).run(30)
    assert fleet.first.requests == [Request.ARM, Request.TAKEOFF, Request.OFFBOARD, Request.LAND]
    assert (fleet.first.out.state, fleet.first.out.cause) == (State.ENDED, Event.DISARMED)


def test_a_drone_that_expects_neighbours_starts_by_itself_only_once_it_hears_one():
    fleet = Fleet(2, height_m=0, link={"expect_neighbours": True}, **AUTO)
    fleet.hears = lambda *_: False
    for drone in fleet.drones:
        drone.cleared = False
    fleet.run(2)
    for drone in fleet.drones:
        drone.cleared = True
    assert fleet.run(3).first.requests == []
    fleet.hears = lambda *_: True
    assert Request.ARM in fleet.run(5).first.requests


def test_by_default_nothing_is_asked_of_the_vehicle_until_the_pilot_selects_offboard():
    fleet = Fleet(mission={"takeoff": True}).run(5)
    assert (fleet.first.out.state, fleet.first.requests) == (State.WAITING, [])


def test_until_the_checks_pass_no_setpoint_is_sent_so_px4_refuses_offboard():
    fleet = Fleet(**AUTO)
    fleet.first.cleared = False
    fleet.run(3)
    assert fleet.first.requests == []
    assert not fleet.first.autopilot.set_mode(Mode.OFFBOARD)


@pytest.mark.parametrize(("mode", "failsafe"), [(Mode.POSITION, False), (Mode.HOLD, True)])
def test_an_automatic_start_does_not_take_over_from_a_pilot_or_a_failsafe(mode, failsafe):
    fleet = Fleet(**AUTO)
    fleet.first.autopilot.mode, fleet.first.autopilot.failsafe = mode, failsafe
    assert fleet.run(5).first.requests == []


@pytest.mark.parametrize(("refusals", "state"), [(2, State.FLOCKING), (99, State.RELEASED)])
def test_offboard_is_requested_again_when_refused_but_not_for_ever(refusals, state):
    fleet = Fleet(**AUTO)
    drone, obey = fleet.first, fleet.first.autopilot.request
    drone.autopilot.request = lambda request: len(drone.requests) > refusals and obey(request)
    assert fleet.run(12).first.out.state is state
    assert 3 <= len(drone.requests) <= 7


@pytest.mark.parametrize("mode", [Mode.POSITION, Mode.HOLD, Mode.LAND])
@pytest.mark.parametrize("after_s", [2, 12], ids=["climbing", "flocking"])
def test_a_mode_change_from_outside_is_never_undone(mode, after_s):
    fleet = Fleet(height_m=0, **AUTO).run(after_s)
    drone = fleet.first
    drone.autopilot.set_mode(mode)
    drone.requests.clear()
    drone.autopilot.battery_percent = 5
    fleet.run(0.05)
    assert (drone.out.state, drone.out.cause) == (State.RELEASED, Event.TAKEOVER)
    fleet.run(2)
    assert drone.out.setpoint_ned_mps is None
    drone.stop = True
    assert fleet.run(1).first.out.state is State.ENDED
    assert drone.requests == []


def test_a_released_drone_still_tells_its_neighbours_where_it_is():
    fleet, drone = flying(2)
    drone.autopilot.set_mode(Mode.POSITION)
    assert fleet.run(5).drones[1].out.trusted == {1}


def test_a_px4_failsafe_ends_our_control():
    fleet, drone = flying()
    drone.autopilot.failsafe = True
    fleet.run(0.05)
    assert (drone.out.cause, drone.out.setpoint_ned_mps) == (Event.FAILSAFE, None)


def test_a_lost_autopilot_link_ends_our_control_even_when_it_returns():
    fleet, drone = flying()
    drone.sense = lambda vehicle: vehicle._replace(heartbeat_s=0)
    fleet.run(0.05)
    drone.sense = lambda vehicle: vehicle
    assert fleet.run(2).first.out.cause is Event.AUTOPILOT_LOST
    assert (drone.autopilot.failsafe, drone.requests) == (True, [])


def test_a_loop_that_wakes_from_a_hang_stays_silent():
    fleet, drone = flying()
    fleet.rounds += 25
    fleet.run(0.05)
    assert (drone.out.cause, drone.out.setpoint_ned_mps) == (Event.STALLED, None)


@pytest.mark.parametrize(("gap_s", "state"), [(1, State.FLOCKING), (3, State.RELEASED)])
def test_a_stale_position_stops_the_drone_and_a_lost_one_leaves_it_to_px4(gap_s, state):
    fleet, drone = flying()
    last_s = fleet.time_s
    drone.sense = lambda vehicle: vehicle._replace(fix_s=last_s)
    fleet.run(1)
    assert drone.out.state is State.HOLDING
    assert drone.out.setpoint_ned_mps == pytest.approx((0, 0, 0))
    assert frames.POSITION not in [f[1] for f in frames.FrameReader().read([drone.out.datagram], 0)]
    fleet.run(gap_s - 1)
    drone.sense = lambda vehicle: vehicle
    assert fleet.run(1).first.out.state is state


def test_a_lost_target_leads_to_a_hold_until_it_is_back():
    fleet = Fleet(target={"system_id": 200}).engage()
    target = Voice(fleet, 200)

    def beacon():
        target.say((2 * fleet.time_s, 0, 0), (2, 0, 0))

    assert fleet.run(5, beacon).first.speed > 1
    fleet.run(12)
    assert (fleet.first.out.state, fleet.first.out.troubles) == (State.HOLDING, Trouble.TARGET_LOST)
    assert fleet.first.speed < 0.2
    assert fleet.run(1, beacon).first.out.state is State.FLOCKING


def cut_the_link(fleet):
    fleet.hears = lambda receiver, sender: receiver != 1


def blind(fleet):
    fleet.first.measures = False


def drain_the_battery(fleet):
    fleet.first.autopilot.battery_percent = 20


def be_rejected(fleet):
    fleet.score = lambda receiver, sender: float(sender != 1)


CASES = {
    "swarm_lost": (cut_the_link, Trouble.SWARM_LOST, State.HOLDING),
    "blind": (blind, Trouble.BLIND, State.HOLDING),
    "low_battery": (drain_the_battery, Trouble.LOW_BATTERY, State.RETURNING),
    "rejected": (be_rejected, Trouble.REJECTED, State.HOLDING),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("response", [None, "continue", "land"])
def test_each_trouble_gets_its_configured_response(name, response):
    cause, trouble, default = CASES[name]
    fleet, drone = flying(3, failsafe={name: response} if response else {})
    cause(fleet)
    fleet.run(11.5 if name == "rejected" else 3)
    assert drone.out.troubles == trouble
    expected = {None: default, "continue": State.FLOCKING, "land": State.LANDING}[response]
    assert drone.out.state is expected


@pytest.mark.parametrize(("gnss_returns", "asked"), [(False, Request.LAND), (True, Request.RETURN)])
def test_a_failsafe_does_not_climb_back_through_the_flock_without_gnss(gnss_returns, asked):
    fleet, drone = flying(3)
    drain_the_battery(fleet)
    fleet.run(1.5)
    drone.autopilot.estimator.has_gnss = False
    fleet.run(1.5)
    assert Trouble.LOW_BATTERY in drone.out.troubles
    assert drone.out.state is State.FLOCKING
    drone.autopilot.estimator.has_gnss = gnss_returns
    assert fleet.run(1).first.requests[-1] is asked


def test_a_blind_drone_keeps_its_verdicts():
    fleet, _ = flying(3)
    blind(fleet)
    assert fleet.run(10).first.out.trusted == {2, 3}


def test_a_long_probation_is_no_rejection():
    fleet, drone = flying(3)
    fleet.hears = lambda receiver, sender: sender != 1
    fleet.run(1.5).hears = lambda receiver, sender: True
    fleet.score = lambda receiver, sender: 0.5 if sender == 1 else 1.0
    assert fleet.run(12).drones[1].out.trusted == {3}
    assert drone.out.state is State.FLOCKING


def test_one_accuser_cannot_make_a_drone_think_itself_rejected():
    fleet, drone = flying()
    liar = Voice(fleet, 9)
    fleet.run(13, lambda: liar.say((0, 30, -15), records=[liar.report((), accused={1})]))
    assert (drone.out.trusted, drone.out.state) == ({9}, State.FLOCKING)


@pytest.mark.parametrize("height_m", [1.5, 70])
def test_a_drone_outside_its_height_band_comes_back_before_it_flocks(height_m):
    fleet = Fleet(height_m=height_m, **LINE).engage()
    assert (fleet.first.out.state, fleet.first.out.troubles) == (State.HOLDING, Trouble.BREACH)
    assert fleet.run(12).first.out.state is State.FLOCKING
    assert 5 < -fleet.first.position[2] < 60


@pytest.mark.parametrize(
    ("on_stop", "mode"), [("hold", Mode.HOLD), ("return", Mode.RETURN), ("land", Mode.LAND)]
)
def test_a_stop_hands_the_vehicle_to_px4_before_it_ends(on_stop, mode):
    fleet, drone = flying(mission={"on_stop": on_stop})
    drone.stop = True
    assert fleet.run(0.05).first.out.state is not State.ENDED
    assert fleet.run(0.1).first.out.state is State.ENDED
    assert (drone.autopilot.mode, drone.autopilot.failsafe) == (mode, False)


@pytest.mark.parametrize("ending", [Mode.LAND, Mode.HOLD])
def test_an_automatic_start_is_off_for_good_once_a_pilot_has_flown(ending):
    fleet = Fleet(height_m=3, **AUTO)
    fleet.first.autopilot.set_mode(Mode.POSITION)
    fleet.run(2).first.autopilot.set_mode(ending)
    assert fleet.run(15).first.requests == []
