"""Claims that no aircraft could have flown lose their pull."""

import pytest

from onboard.base.geo import ZERO, moved
from onboard.control.physics import PhysicsCheck
from onboard.link import frames
from onboard.link.extension import Kind
from onboard.link.records.doubts import Doubt, decode_doubts
from onboard.settings.flight import LimitSettings
from sitl.world.dynamics import Airframe
from sitl.world.true_target import records_in
from tests.fleet import Fleet, ProvenVoice, own_key

TIMES_S = [0.05 * k for k in range(200)]


def doubts_about(claim, *, limited=True, may_reset=False):
    check, doubts = PhysicsCheck(LimitSettings()), set()
    for time_s in TIMES_S:
        check.hear(time_s, *claim(time_s), limited=limited, may_reset=may_reset)
        doubts.add(check.doubt(time_s))
    return doubts - {None}


@pytest.mark.parametrize(
    ("claim", "doubt"),
    [
        (lambda t: ((2 * t, 0, 0), ZERO), Doubt.OFF_TRACK),
        (lambda t: (ZERO, (0, -1.5, 0)), Doubt.OFF_TRACK),
        (lambda t: ((9 * t, 0, 0), (9, 0, 0)), Doubt.TOO_FAST),
        (lambda t: ((8 * (t > 3), 0, 0), ZERO), Doubt.JUMPED),
    ],
)
def test_each_kind_of_lie_is_named(claim, doubt):
    assert doubts_about(claim) == {doubt}


def test_a_drone_that_may_pass_a_reset_on_is_forgiven_one_jump_but_not_two():
    assert not doubts_about(lambda t: ((8 * (t > 3), 0, 0), ZERO), may_reset=True)
    assert doubts_about(lambda t: ((8 * (3 < t < 6), 0, 0), ZERO), may_reset=True)


def test_a_pilot_may_outfly_the_fleets_limits():
    assert not doubts_about(lambda t: ((9 * t, 0, 0), (9, 0, 0)), limited=False)


def test_reversals_at_the_speed_limit_in_violent_gusts_raise_no_doubt():
    airframe = Airframe((0, 0, -15))

    def flown(time_s):
        airframe.wind_mps = 8 if time_s % 3 < 1.5 else -2
        airframe.advance((4.5 if time_s % 5 < 2.5 else -4.5, 0, 0), 0.05)
        return airframe.position_ned_m, airframe.velocity_ned_mps

    assert not doubts_about(flown)


def test_an_estimator_reset_raises_no_doubt():
    fleet = Fleet(2, own=own_key).engage()
    fleet.drones[1].autopilot.reset_estimate((8, 0, 0))
    (neighbour,) = fleet.run(1).first.agent.guidance.traffic.aircraft
    assert (neighbour.steers, neighbour.doubt) == (True, None)


def test_a_liar_loses_its_pull_and_the_ground_is_told_which_and_why():
    fleet = Fleet(own=own_key, failsafe={"swarm_lost": "continue"})
    liar, told = ProvenVoice(fleet, 2, own_key(2)), []

    def rush():
        liar.say(moved(fleet.first.position, (5, 0, 0), 1), (-60, 0, 0))
        records = records_in(frames.FrameReader(), [fleet.first.out.datagram])
        told.extend(decode_doubts(body) for _, kind, body in records if kind == Kind.DOUBTS)

    fleet.engage().run(5, rush)
    assert fleet.first.out.trusted == {2}
    assert told[-1] == {2: Doubt.TOO_FAST}
    assert abs(fleet.first.position[0]) < 0.5
