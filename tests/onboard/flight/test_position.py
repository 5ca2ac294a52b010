"""A drone's own position: losing it, having it reset, and knowing it poorly."""

import math

import pytest

from onboard.control.reynolds import closest_pair_m
from onboard.flight.spacing import layer_m, widened, widening
from onboard.link import frames
from onboard.link.extension import Kind
from onboard.link.records.condition import Quality, decode_condition
from onboard.link.records.status import State, Trouble
from onboard.settings.flight import FlockSettings
from sitl.world.true_target import records_in
from tests.fleet import Fleet


def overhear(fleet, drone, duration_s):
    """The ids of the messages that the drone sends, and its last condition."""
    sent = []
    fleet.run(duration_s, lambda: sent.append(drone.out.datagram))
    records = records_in(frames.FrameReader(), sent)
    conditions = [decode_condition(body) for _, kind, body in records if kind == Kind.CONDITION]
    return {frame[1] for frame in frames.FrameReader().read(sent, 0)}, conditions[-1]


def test_a_drone_that_loses_gnss_says_so_leaves_downwards_and_stops_sending_positions():
    fleet = Fleet(3).engage().run(2)
    drone = fleet.drones[1]
    drone.autopilot.estimator.has_gnss = False
    messages, condition = overhear(fleet, drone, 4)
    assert frames.POSITION in messages
    assert condition[:3] == (Quality.FAILING, 0, 0)
    assert Trouble.POSITION_BAD in drone.out.troubles
    assert -drone.position[2] < 15 - layer_m(FlockSettings())

    messages, condition = overhear(fleet.run(1.2), drone, 1)
    assert frames.POSITION not in messages
    assert (condition.quality, drone.out.state) == (Quality.LOST, State.RELEASED)


def test_an_estimator_reset_neither_moves_a_drone_sideways_nor_makes_it_look_like_two():
    fleet = Fleet(3).engage().run(8)
    drone = fleet.drones[1]
    before = drone.position
    drone.autopilot.reset_estimate((0, 3.5, 0))
    _, condition = overhear(fleet, drone, 1.5)
    assert not fleet.first.agent.duplicates
    assert condition.reset_ne_m == pytest.approx((0, 3.5), abs=0.1)
    fleet.run(4)
    assert math.dist(drone.position[:2], before[:2]) < 0.3
    # Either estimate may be the true one, so it keeps to a height of its own.
    assert drone.position[2] - before[2] == pytest.approx(layer_m(FlockSettings()) / 2, abs=0.3)

    drone.autopilot.reset_estimate((0, -3.5, 0))
    assert math.dist(fleet.run(6).drones[1].position, before) < 0.4


@pytest.mark.parametrize(("widen", "factor"), [(True, 2), (False, 1)])
def test_the_flock_opens_up_when_its_receivers_get_worse(widen, factor):
    fleet = Fleet(2, flock={"widen": widen}).engage().run(8)
    before_m = math.dist(*(drone.position for drone in fleet.drones))
    for drone in fleet.drones:
        drone.autopilot.estimator.gnss_accuracy_m = 1.0
    after_m = math.dist(*(drone.position for drone in fleet.run(14).drones))
    assert after_m / before_m == pytest.approx(factor, rel=0.05)


def test_widened_gains_settle_in_the_same_shape():
    flock = FlockSettings()
    assert closest_pair_m(widened(flock, 2.4)) == pytest.approx(2.4 * closest_pair_m(flock))
    assert [widening(flock, accuracy_m) for accuracy_m in (0.02, 100)] == [1, 3]
