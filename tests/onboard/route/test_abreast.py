"""The geometry of a line, with no vehicles: each drone is exactly in its place."""

import cmath
import math
import random
from itertools import combinations

import pytest

from onboard.base.geo import moved
from onboard.link.records.route import decode_route, encode_path, encode_route
from onboard.mission.planner import Planner
from onboard.mission.plans import fitted
from onboard.route.abreast import MOST_SWEEPS, Sweep
from onboard.route.lanes import spacing_m
from onboard.route.plan_file import parse_plan
from tests.fleet import FRAME, settings_for
from tests.plans import CAMERA, GIMBAL, RETURN, YAW, Plan

SEPARATION_M = 4
SETTINGS = settings_for(
    flock={"formation": "abreast", "separation_m": SEPARATION_M, "k_avoid": 8},
    limits={"speed_mps": 11},
    fence={"radius_m": 600},
)


def straight(count, pitch_m, length_m=80):
    return [[(30 + k * pitch_m, 0), (30 + k * pitch_m, length_m)] for k in range(count)]


def track_of(plan, *sweeps):
    planner = Planner(SETTINGS)
    route = fitted(parse_plan(plan.text), SETTINGS, len(sweeps[0][0]))
    agreed = [Sweep(frozenset(crew), frozenset(lanes)) for crew, lanes in sweeps]
    return planner.route(planner.at_origin(), route, agreed), planner.airspace(route).zones


def places_at(track, time_s):
    centre, stop = track.at(time_s)
    return {k: moved(centre[0], track.offset(time_s, k)[0], 1) for k in stop.offsets_m}, stop


def random_plan(rng):
    count, pitch_m = rng.randint(1, 9), rng.choice([2, 3.5, 5, 12, 25])
    turn = cmath.rect(1, rng.uniform(0, math.tau))
    skew, taper, bend = rng.uniform(-0.6, 0.6), rng.uniform(0, 0.15), rng.choice([0, 0, 0.5, -0.9])
    lanes = []
    for side_m in (k * pitch_m for k in range(count)):
        points = [complex(side_m, skew * side_m), complex(side_m, 150 + (skew - taper) * side_m)]
        if bend:
            corner = complex(side_m, 150 + side_m * math.tan(bend / 2))
            points = [complex(side_m, 0), corner, corner + cmath.rect(150, math.pi / 2 + bend)]
        lanes.append([(((p + 40) * turn).real, ((p + 40) * turn).imag) for p in points])
    plan = Plan(FRAME, 8).to(0, 0).pattern(lanes, gates=rng.random() < 0.5).add(RETURN)
    if rng.random() < 0.6:
        points = [(0, 0), *(point for lane in lanes for point in lane)]
        (south, north), (west, east) = (
            (min(a) - 20, max(a) + 20) for a in zip(*points, strict=True)
        )
        plan.polygon((south, west), (south, east), (north, east), (north, west), inclusion=True)
    return plan, count


@pytest.mark.parametrize("seed", range(12))
def test_each_lane_is_flown_once_by_drones_that_stay_apart_and_inside_the_fence(seed):
    rng = random.Random(seed)
    plan, count = random_plan(rng)
    crew = rng.sample(range(1, 200), rng.randint(2, 13))
    track, zones = track_of(plan, (crew, range(1, count + 1)))
    assert sorted(track.flown_by[0]) == list(range(1, count + 1))
    before, along_m = {}, {}
    for step in range(int(track.duration_s * 2)):
        places, stop = places_at(track, step / 2)
        for one, other in combinations(places.values(), 2):
            assert math.dist(one, other) > 0.95 * SEPARATION_M
        for drone, place in places.items():
            assert zones is None or zones.allows(place[:2])
            assert math.dist(place, before.get(drone, place)) < 8.3 / 2
        for drone, number in () if stop.lining_up else stop.lanes.items():
            flown_m, aside_m = track.lane(number).locate(places[drone])
            assert aside_m < 0.1
            along_m.setdefault(number, []).append(flown_m)
        before = places
    for number, seen_m in along_m.items():
        start_m, end_m = track.lane(number).span_m
        assert min(seen_m) <= start_m < end_m <= max(seen_m)
    assert len(along_m) == count


@pytest.mark.parametrize("pitch_m", [2, 5, 25])
def test_four_drones_fly_four_lanes_at_once_however_close_the_lanes_are(pitch_m):
    track, _ = track_of(Plan(FRAME, 8).pattern(straight(8, pitch_m)), ([3, 5, 8, 9], range(1, 9)))
    passes = [sorted(map(abs, stop.lanes.values())) for stop in track.stops if stop.lining_up]
    assert passes == [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_the_line_closes_up_only_where_the_fence_is_narrow():
    plan = Plan(FRAME).to(0, 0).to(40, 0).to(100, 0).to(160, 0).to(220, 0)
    plan.polygon((90, 14), (90, 99), (110, 99), (110, 14))
    track, zones = track_of(plan, (range(1, 8), ()))
    widths_m = {}
    for step in range(int(track.duration_s)):
        places, _ = places_at(track, step)
        assert all(zones.allows(place[:2]) for place in places.values())
        if places:
            north_m = round(track.at(step)[0].position_ned_m[0], -1)
            widths_m[north_m] = max(abs(place[1]) for place in places.values())
    assert widths_m[100] < 10 < 17 < min(widths_m[20], widths_m[220])


def test_what_a_drone_left_goes_to_the_others_and_nothing_flown_changes():
    plan, lanes = Plan(FRAME, 8).pattern(straight(6, 25)).add(RETURN), range(1, 7)
    first, _ = track_of(plan, ([1, 2, 3, 4], lanes))
    left = [lane for lane, drone in first.flown_by[0].items() if drone == 2]
    track, _ = track_of(plan, ([1, 2, 3, 4], lanes), ([1, 2, 3, 4], left))
    assert sorted(track.flown_by[1]) == sorted(left)
    assert 2 not in track.flown_by[1].values()
    assert track.votes_s[:2] == first.votes_s
    assert all(
        places_at(track, t)[0] == places_at(first, t)[0] for t in range(int(first.votes_s[1]))
    )


def test_the_flock_gives_up_on_a_lane_that_nobody_can_fly():
    plan, crew = Plan(FRAME, 8).pattern(straight(2, 25)), [1, 2, 3]
    hopeless, _ = track_of(plan, ([1, 2], [1, 2]), ([1, 2], [1, 2]))
    assert len(hopeless.flown_by) == 1
    blocked, _ = track_of(plan, (crew, [1, 2]), *[(crew, [1])] * 9)
    assert len(blocked.flown_by) == MOST_SWEEPS


@pytest.mark.parametrize("gates", [False, True])
def test_a_lane_is_photographed_over_the_same_ground_in_either_direction(gates):
    plan = Plan(FRAME).add(GIMBAL, -90).pattern(straight(2, 25), gates=gates)
    track, _ = track_of(plan, ([1, 2], [1, 2]))
    for lane in map(track.lane, (1, -1, 2, -2)):
        assert [spacing_m(action) for _, action in lane.marks] == [6, 0]
        ends_m = sorted(lane.point_at(along_m)[1] for along_m in lane.span_m)
        assert ends_m == pytest.approx([0, 80], abs=0.05)
        assert [action.command for action in lane.setup] == [GIMBAL]


def test_a_camera_that_runs_through_the_turns_is_started_and_stopped_on_each_lane():
    plan = Plan(FRAME).to(0, 0).add(CAMERA, 4).pattern(straight(3, 25))
    stored = plan.items[-1]["TransectStyleComplexItem"]
    stored["Items"] = [item for item in stored["Items"] if item["command"] != CAMERA]
    track, _ = track_of(plan, ([1, 2], [1, 2, 3]))
    assert [[spacing_m(a) for _, a in lane.marks] for lane in track.lanes.values()] == [[4, 0]] * 3


def test_lanes_headings_and_actions_cross_the_link_after_what_an_older_drone_reads():
    route = parse_plan(Plan(FRAME).add(YAW, 45).pattern(straight(2, 25)).text)
    sent = decode_route(encode_route(route))
    tasks = [[(p.lane, p.heading_deg, p.actions) for p in each.waypoints] for each in (route, sent)]
    assert tasks[0] == tasks[1]
    assert {point.heading_deg for point in sent.waypoints} == {45}
    assert encode_route(route).startswith(encode_path(route))
    assert "set flock.heading: track" in fitted(route, SETTINGS, 2).notes[0]
