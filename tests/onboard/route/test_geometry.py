import math
import random
from itertools import pairwise

import pytest

from onboard.base.geo import ZERO, Motion, moved
from onboard.errors import InputError
from onboard.mission.plans import fitted
from onboard.route.plan_file import parse_plan
from onboard.route.track import Stop, Trajectory
from onboard.route.zones import Airspace, Zones
from tests.fleet import FRAME, settings_for
from tests.plans import Plan

BLOCK = ((20, -10), (20, 10), (40, 10), (40, -10))


def zones_of(plan):
    return Zones(parse_plan(plan.to(0, 1).text).zones, FRAME)


@pytest.mark.parametrize("seed", range(5))
def test_a_track_passes_every_stop_without_a_jump_or_a_sharp_turn(seed):
    rng = random.Random(seed)
    places = [(rng.uniform(0, 30), rng.uniform(0, 30), -rng.uniform(5, 25)) for _ in range(6)]
    places.insert(3, places[2])
    stops = [Stop(at, rng.uniform(1, 4), hold_s=rng.choice([0, 0, 2])) for at in places]
    track = Trajectory(Motion(ZERO, ZERO), stops, 1.0)
    motions = [track.at(step / 20)[0] for step in range(round(track.duration_s * 20) + 2)]
    for before, after in pairwise(motions):
        assert math.dist(moved(*before, 0.05), after.position_ned_m) < 0.06
        assert math.dist(before.velocity_ned_mps, after.velocity_ned_mps) < 1.1
        assert abs(after.velocity_ned_mps[2]) < 1.001
    for place in places:
        assert min(math.dist(place, motion.position_ned_m) for motion in motions) < 0.11
    assert motions[-1] == (places[-1], ZERO)


def test_a_hold_lasts_as_long_as_it_says():
    stops = [[Stop((9, 0, 0), 2, hold_s=hold_s)] for hold_s in (0, 7)]
    short, long = (Trajectory(Motion(ZERO, ZERO), each, 1).duration_s for each in stops)
    assert long - short == pytest.approx(7)


def test_the_way_round_a_zone_is_short_and_leaves_room():
    airspace = Airspace(zones_of(Plan(FRAME).polygon(*BLOCK)), 5, 190)
    way = [(0, 1), *airspace.way((0, 1), (60, 1))]
    assert all(airspace.allows_line(*leg) for leg in pairwise(way))
    assert 65 < sum(math.dist(*leg) for leg in pairwise(way)) < 71
    assert min(east_m for _, east_m in way) > 0


def test_a_way_is_found_through_any_field_of_zones_that_has_one():
    rng = random.Random(2)
    for _ in range(10):
        plan = Plan(FRAME)
        for _ in range(4):
            plan.circle((rng.uniform(30, 90), rng.uniform(-30, 30)), rng.uniform(2, 15))
            plan.polygon(*[(rng.uniform(20, 100), rng.uniform(-40, 40)) for _ in range(4)])
        airspace = Airspace(zones_of(plan), 4, 190)
        way = [(0, 0), *airspace.way((0, 0), (120, 0))]
        assert all(airspace.allows_line(*leg) for leg in pairwise(way))


@pytest.mark.parametrize(
    ("plan", "drones", "message"),
    [
        (Plan(FRAME).to(0, 0).to(60, 0).polygon(*BLOCK), 1, "leg to item 2 crosses"),
        (Plan(FRAME).to(0, 17).to(60, 17).polygon(*BLOCK), 13, "closer than the 8.7 m"),
        (Plan(FRAME).to(30, 0).polygon(*BLOCK), 4, "item 1 is not 5.4 m inside"),
        (Plan(FRAME).to(48, 0).circle((0, 0), 50, inclusion=True), 4, "item 1 is not"),
        (Plan(FRAME).to(195, 0), 4, "item 1 is not 10.0 m inside"),
        (Plan(FRAME).to(5, 0).to(9, 0, 80), 4, "item 2 is outside the fence"),
        (Plan(FRAME).to(5, 0, 15, frame=0), 4, "item 1 is outside the fence"),
        (Plan(FRAME).to(60, 0).polygon((20, -300), (20, 300), (25, 300), (25, -300)), 4, "no way"),
    ],
)
def test_a_route_that_the_fence_forbids_is_refused(plan, drones, message):
    with pytest.raises(InputError, match=message):
        fitted(parse_plan(plan.text), settings_for(), drones)


def test_a_small_flock_fits_where_a_large_one_does_not_and_is_told_that_it_is_slowed():
    route = parse_plan(Plan(FRAME, speed_mps=9).to(0, 17).to(60, 17).polygon(*BLOCK).text)
    (note,) = fitted(route, settings_for(), 4).notes
    assert "no more than 3.4 m/s" in note
