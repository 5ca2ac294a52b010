import math

import pytest

from onboard.link import frames
from onboard.link.records.gossip import Sighting, encode_sighting
from onboard.link.records.status import State
from tests.fleet import FRAME, Fleet, Voice

NAMED = {"target": {"system_id": 200}}


def following(count, message_id=frames.FOLLOW_TARGET, **sections):
    fleet = Fleet(count, **NAMED | sections).engage()
    target = Voice(fleet, 200)
    return fleet, lambda place=(10, 0, 0): target.say(place, message_id=message_id)


@pytest.mark.parametrize("message_id", [frames.FOLLOW_TARGET, frames.POSITION])
def test_a_drone_flies_to_above_the_named_system(message_id):
    fleet, beacon = following(1, message_id)
    fleet.run(15, beacon)
    assert fleet.first.position == pytest.approx((10, 0, -15), abs=0.3)
    assert not fleet.first.out.heard


def test_follow_target_from_any_other_system_is_ignored():
    fleet, _ = following(1)
    stranger = Voice(fleet, 201)
    fleet.run(3, lambda: stranger.say((10, 0, 0), message_id=frames.FOLLOW_TARGET))
    assert fleet.first.out.state is State.HOLDING


@pytest.mark.parametrize("message_id", [frames.FOLLOW_TARGET, frames.POSITION])
def test_a_second_transmitter_cannot_take_the_target_over(message_id):
    fleet, beacon = following(1, message_id)
    impostor = Voice(fleet, 200)
    fleet.run(1, beacon)
    fleet.run(15, lambda: (impostor.say((-80, 0, 0), message_id=frames.FOLLOW_TARGET), beacon()))
    assert fleet.first.position[0] == pytest.approx(10, abs=0.3)
    assert fleet.first.agent.duplicates == {200}


def test_a_target_that_flies_at_the_flocks_height_is_kept_clear_of():
    fleet, beacon = following(1, frames.POSITION)
    lead, gaps = (10, 0, -15), []
    fleet.run(20, lambda: (beacon(lead), gaps.append(math.dist(fleet.first.position, lead))))
    assert 2 < min(gaps) < 3


def test_a_drone_out_of_the_targets_range_follows_its_neighbours_estimates():
    fleet, beacon = following(4)
    fleet.hears = lambda receiver, sender: (receiver, sender) != (1, 200)
    fleet.run(15, beacon)
    assert fleet.first.out.state is State.FLOCKING
    assert math.dist(fleet.first.position, (10, 0, -15)) < 3.5


@pytest.mark.parametrize(("liars", "most_m"), [(1, 0.3), (4, 2 + 0.3 / 0.6 + 0.3)])
def test_w_msr_ignores_one_false_estimate_and_the_cap_bounds_more(liars, most_m):
    fleet, beacon = following(1, flock={"k_avoid": 0})
    voices = [Voice(fleet, 10 + n) for n in range(liars)]
    lie = encode_sighting(Sighting(*FRAME.to_global((150, 0, 0))[:2], 20, 0, 0))
    fleet.run(20, lambda: (beacon(), [v.say((0, 50 + v.id, -15), records=[lie]) for v in voices]))
    assert len(fleet.first.out.trusted) == liars
    assert abs(fleet.first.position[0] - 10) < most_m


def test_a_target_that_leaves_the_fence_does_not_take_the_flock_along():
    fleet = Fleet(3, target={"path": "line", "speed_mps": 4}, fence={"radius_m": 30, "margin_m": 0})
    reach = []
    fleet.engage().run(25, lambda: reach.extend(math.hypot(*d.position[:2]) for d in fleet.drones))
    assert 27 < max(reach) < 30
