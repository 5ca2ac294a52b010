import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.base.geo import ZERO, Motion, dot, moved
from onboard.control.guard import Limit, Rank, guard
from onboard.control.region import Clearance, Region
from onboard.flight.limits import has_breached
from onboard.flight.response import followed
from onboard.settings.flight import LimitSettings
from onboard.settings.mission import FenceSettings
from tests.onboard.route.test_geometry import BLOCK, FRAME, Plan, zones_of

VEHICLE, FENCE = LimitSettings(), FenceSettings()
CLEARANCE = Clearance(2.5, 2.5)
NORTH, SOUTH, EAST = (1.0, 0.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 1.0, 0.0)


def vectors(most):
    return st.tuples(*[st.floats(-most, most)] * 3)


def settled(wish, limits):
    setpoint = ZERO
    for _ in range(60):
        setpoint = guard(wish, limits, setpoint, VEHICLE, 0.05)
    return setpoint


any_limits = st.lists(st.builds(Limit, st.sampled_from(Rank), vectors(1), st.floats(-9, 9)))


@given(st.tuples(*[st.floats()] * 3), any_limits)
def test_any_wish_under_any_limits_becomes_a_setpoint_that_the_vehicle_may_fly(wish, limits):
    previous = (4.0, 0.0, 1.5)
    setpoint = guard(wish, limits, previous, VEHICLE, 0.05)
    assert math.hypot(*setpoint[:2]) <= 4.5 + 1e-9
    assert abs(setpoint[2]) <= 1.5 + 1e-9
    assert math.dist(setpoint, previous) <= 6 * 0.05 + 1e-9


@given(vectors(1), vectors(5), st.lists(st.tuples(vectors(6), vectors(60)), max_size=12))
def test_a_claim_may_forbid_but_never_force(pace, own_velocity, claims):
    own = Motion(ZERO, own_velocity)
    regions = [Region(2, place, place, velocity, (Rank.BODY,)) for place, velocity in claims]
    limits = [each for region in regions for each in CLEARANCE.limits(region, own, pace)]
    assert guard(pace, limits, pace, VEHICLE, 0.05) == pace


@given(vectors(20), any_limits, st.lists(vectors(1), min_size=1, max_size=4))
def test_nothing_that_is_dodged_can_press_a_drone_onto_a_body(wish, others, bodies):
    limits = [Limit(Rank.BODY, way, 0.0) for way in bodies]
    limits += [each for each in others if each.rank is not Rank.BODY]
    setpoint = guard(wish, limits, ZERO, VEHICLE, 0.05)
    assert max(dot(way, setpoint) for way in bodies) < 0.01


@pytest.mark.parametrize("first", list(Rank)[:-1], ids=lambda rank: rank.name)
def test_the_later_rank_gives_way_and_the_rest_of_the_wish_stands(first):
    limits = [Limit(Rank(first + 1), SOUTH, -2.0), Limit(first, NORTH, 0.5)]
    assert settled(EAST, limits) == pytest.approx((0.5, 1, 0), abs=0.01)


def flown(start, wish, zones=None):
    motion, setpoint = Motion(start, ZERO), ZERO
    for _ in range(400):
        limits = list(CLEARANCE.fence_limits(FENCE, zones, motion))
        setpoint = guard(wish, limits, setpoint, VEHICLE, 0.05)
        motion = followed(motion, setpoint, 0.05)
        yield motion.position_ned_m


@pytest.mark.parametrize(
    ("start", "way"),
    [
        ((170, 0, -15), NORTH),
        ((205, 0, -15), NORTH),
        ((0, 0, -9), (0, 0, 1)),
        ((0, 0, -63), (0, 0, -1)),
    ],
)
def test_a_drone_that_flies_at_the_fence_from_either_side_ends_just_inside(start, way):
    *_, (north_m, _, down_m) = flown(start, moved(ZERO, way, 50))
    assert 0 <= min(200 - north_m, -down_m - 5, 60 + down_m) + 0.01 < 2


@pytest.mark.parametrize("heading_deg", range(-25, 26, 10))
def test_no_wish_carries_a_drone_into_a_zone(heading_deg):
    # A notch that narrows to a point, so that sliding along one edge leads into the other.
    zones = zones_of(Plan(FRAME).polygon((10, -9), (40, 0), (10, 9), (10, 40), (60, 0), (10, -40)))
    heading = math.radians(heading_deg)
    places = list(flown((0, 0, -15), (50 * math.cos(heading), 50 * math.sin(heading), 0), zones))
    assert all(zones.allows(place[:2]) for place in places)
    assert places[-1][0] > 20


def test_a_drone_inside_a_zone_has_breached_and_takes_the_shortest_way_out():
    zones = zones_of(Plan(FRAME).polygon(*BLOCK))
    assert has_breached(FENCE, (24, 0, -15), zones)
    *_, end = flown((24, 0, -15), (4, 0, 0), zones)
    assert end == pytest.approx((18.5, 0, -15), abs=0.1)
