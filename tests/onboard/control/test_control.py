import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.base.geo import ZERO, LocalFrame, Origin
from onboard.control.controller import Body, View
from onboard.control.reynolds import Reynolds, closest_pair_m, flock_radius_m
from onboard.mission.paths import on_path
from onboard.settings.flight import FlockSettings, LimitSettings
from onboard.settings.mission import PathSettings

PAPER = FlockSettings(k_ref=3, k_avoid=1, k_match=0.2, feed_forward=False, max_push_mps=20)


def reynolds(flock, to_target, target_velocity, own_velocity, neighbours):
    bodies = [Body(k, *motion) for k, motion in enumerate(neighbours, 2)]
    view = View(0, Body(1, ZERO, own_velocity), Body(254, to_target, target_velocity), bodies)
    return Reynolds(flock).velocity(view)


def test_the_law_is_the_sum_of_the_papers_three_terms():
    velocity = reynolds(PAPER, (1, 0, 0), (9, 9, 9), (1, 1, 0), [((0, 2, 0), (5, 1, 0))])
    assert velocity == pytest.approx((3 * 1 + 0.2 * 4 / 2, -1 * 2 / 2**2, 0))


def test_feed_forward_adds_the_targets_velocity():
    assert reynolds(FlockSettings(), ZERO, (2, 1, 0), ZERO, []) == (2, 1, 0)


@pytest.mark.parametrize("distance_m", [0, 1e-9, 0.05, 1])
def test_one_neighbour_adds_no_more_than_its_cap(distance_m):
    neighbour = ((distance_m, 0, 0), (60, 0, 0))
    assert math.hypot(*reynolds(FlockSettings(), ZERO, ZERO, ZERO, [neighbour])) <= 1.5 + 1e-9


def test_the_papers_gains_settle_too_close_for_real_drones_and_ours_do_not():
    assert closest_pair_m(PAPER) < 1 < 3 < closest_pair_m(FlockSettings())


@pytest.mark.parametrize("path", ["line", "circle", "zigzag"])
def test_a_path_leaves_the_origin_at_its_speed_and_its_velocity_is_its_slope(path):
    settings = PathSettings(path=path, heading_deg=30)
    assert math.hypot(*on_path(settings, 1e-6).position_ned_m) < 1e-5
    for time_s in np.arange(0.3, 70, 1.0):
        (here, velocity), (there, _) = on_path(settings, time_s), on_path(settings, time_s + 1e-4)
        assert np.subtract(there, here) / 1e-4 == pytest.approx(velocity, abs=1e-3)
        assert math.hypot(*velocity) == pytest.approx(2)


def test_the_local_frame_works_across_the_date_line():
    frame = LocalFrame(Origin(latitude_deg=60, longitude_deg=179.9999, altitude_m=10))
    assert frame.to_ned(60.001, -179.9999, 25) == pytest.approx((111.19, 11.12, -15), abs=0.01)
    assert frame.to_global((111.195, 11.1195, -15)) == pytest.approx((60.001, -179.9999, 25))


def test_a_flock_ahead_does_not_hold_a_straggler_back():
    flock = [((40, 3 * k - 18, 0), (2, 0, 0)) for k in range(12)]
    velocity = reynolds(FlockSettings(k_avoid=6), (40, 0, 0), (2, 0, 0), (2, 0, 0), flock)
    assert math.hypot(*velocity) >= LimitSettings().speed_mps - 1e-9


@given(st.lists(st.tuples(*[st.tuples(*[st.floats(-70, 70)] * 3)] * 2), max_size=12))
def test_no_claims_move_a_drones_place_out_of_the_flocks_disc(claims):
    flock = FlockSettings(k_avoid=18, max_push_mps=3.6)
    push_mps = math.hypot(*reynolds(flock, ZERO, ZERO, ZERO, claims))
    assert push_mps / flock.k_ref <= flock_radius_m(flock, len(claims)) + 1e-9
