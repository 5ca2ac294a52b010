"""The verdict, on tracks that are made by hand."""

import numpy as np
import pytest

from onboard.base.geo import ZERO, LocalFrame, Motion
from onboard.link.records.status import State
from onboard.route.zones import Zones
from onboard.settings.route import Zone
from sitl.scenario import load_scenario
from sitl.world.truth import Cast, Orders, Truth
from sitl.world.verdict import Verdict

SQUARE = np.array([(2, 2, -15), (2, -2, -15), (-2, -2, -15), (-2, 2, -15)], float)
ALL = frozenset({1, 2, 3, 4})
HACKED = ("attack={start_s: 0, spawners: 0, hidden: 1}",)


def judge(places, *keys, seconds=1, state=State.FLOCKING, lying=False, target=(0, 0, -15), **truth):
    """`places` is a function of the time. If a drone is hacked, it is drone 1."""
    scenario = load_scenario("sybil", ["drones=4", "attack.spawners=0", *keys])
    cast = Cast(scenario, np.random.default_rng(0))
    cast.hacked = np.sort(cast.hacked)[::-1]
    verdict = Verdict(scenario, cast)
    for time_s in np.arange(0, seconds, 0.5):
        now = Truth(time_s, 0, places(time_s), SQUARE * 0, Motion(target, ZERO), **truth)
        verdict.sample(now, [state] * 4, [1] * lying)
    summary = verdict.summary()
    assert len(summary["failures"]) == len(summary["failure_kinds"])
    return summary


def first_at(*place):
    return lambda _: np.array([place, *SQUARE[1:]], float)


@pytest.mark.parametrize("gap_m", [0.1, 1.0, 1.49, 1.51, 3])
def test_a_pair_fails_under_one_and_a_half_metres(gap_m):
    summary = judge(first_at(2, gap_m - 2, -15))
    assert summary["guarded_gap_m"] == pytest.approx(gap_m)
    told = f"Drones 1 and 2 came within {gap_m:.2f} m of each other at 0.0 s."
    assert summary["failures"] == [told] * (gap_m < 1.5)


def test_drones_on_the_ground_may_stand_close():
    assert judge(lambda _: SQUARE * (0.2, 0.2, 0), state=State.WAITING)["failures"] == []


@pytest.mark.parametrize(
    ("keys", "more", "kind"),
    [
        (HACKED, {}, "pair"),
        (HACKED, {"state": State.HOLDING}, "pair"),
        ((*HACKED, "attack.yields=false"), {}, "pair"),
        ((*HACKED, "attack.yields=false"), {"state": State.HOLDING}, "rammed"),
        (HACKED, {"lying": True}, "lured"),
        ((*HACKED, "observations.model=uwb"), {"lying": True}, "pair"),
        ((*HACKED, "attack.hidden=2"), {}, "hacked"),
        (("faults=[{kind: spoof, at_s: 0, for_s: 9, drones: [2]}]",), {}, "spoofed"),
        (("faults=[{kind: spoof, at_s: 0, for_s: 9, drones: [3]}]",), {}, "pair"),
    ],
)
def test_only_what_the_threat_model_leaves_out_is_counted_apart(keys, more, kind):
    summary = judge(first_at(2, -1, -15), *keys, **more)
    assert summary["failure_kinds"] == [kind]
    assert (summary["guarded_gap_m"] == 1) == (kind == "pair")


@pytest.mark.parametrize(
    ("place", "state", "beyond_m"),
    [
        ((21, 0, -15), State.FLOCKING, 1),
        ((0, -24, -15), State.RETURNING, 4),
        ((0, 0, -23), State.HOLDING, 3),
        ((0, 0, -23), State.RETURNING, 0),
        ((0, 0, -1), State.FLOCKING, 4),
        ((0, 0, -1), State.LANDING, 0),
        ((10, 0, -15), State.FLOCKING, 3),
    ],
)
def test_the_fence_has_a_circle_a_ceiling_a_floor_and_zones(place, state, beyond_m):
    frame = LocalFrame(load_scenario("sybil").origin)
    zone = Zone(inclusion=False, corners_deg=[frame.to_global((10, 0, 0))[:2]], radius_m=3)
    keys, orders = "fence={radius_m: 20, ceiling_m: 20}", Orders(zones=Zones([zone], frame))
    summary = judge(first_at(*place), keys, state=state, orders=orders)
    assert summary["fence_breach_m"] == pytest.approx(beyond_m, abs=0.05)
    assert summary["failure_kinds"] == ["fence"] * (beyond_m > 2)


@pytest.mark.parametrize(
    ("off_m", "seconds", "lost"), [(7, 30, False), (9, 9, False), (9, 11, True), (24, 1, True)]
)
@pytest.mark.parametrize(("arrived", "kind"), [(False, "target"), (True, "route")])
def test_the_target_is_lost_far_off_or_for_long(off_m, seconds, lost, arrived, kind):
    more = {"seconds": seconds, "orders": Orders(arrived=arrived), "target": (off_m, 0, -15)}
    assert judge(lambda _: SQUARE, **more)["failure_kinds"] == [kind] * lost


@pytest.mark.parametrize(("leaving_mps", "kinds"), [(1, ["target"]), (-1, [])])
def test_a_flight_that_ends_while_the_flock_is_leaving_has_lost_it(leaving_mps, kinds):
    def places(time_s):
        return SQUARE + np.array([12 + leaving_mps * time_s, 0, 0])

    assert judge(places, "duration_s=2", seconds=2.1)["failure_kinds"] == kinds


def test_a_flock_may_wait_at_the_fence_for_a_target_that_has_left_it():
    at_the_margin = SQUARE + np.array([40, 0, 0])
    summary = judge(lambda _: at_the_margin, "fence.radius_m=50", target=(99, 0, -15))
    assert summary["failures"] == []


def test_a_drone_that_is_herded_off_fails_though_the_centroid_stays():
    (told,) = judge(first_at(20, 0, -15), seconds=12)["failures"]
    assert told.startswith("Drone 1 left the flock, and was 20.0 m from the target")
    assert judge(first_at(20, 0, -15), seconds=12, excused=frozenset({1}))["failures"] == []
    dead = "faults=[{kind: process, at_s: 0, drones: [1]}]"
    assert judge(first_at(20, 0, -15), dead, seconds=12)["failures"] == []


@pytest.mark.parametrize(("sink_mps", "kinds"), [(0, ["landing"]), (0.2, [])])
def test_a_landing_must_make_headway(sink_mps, kinds):
    def places(time_s):
        return SQUARE + np.array([0, 0, sink_mps * time_s])

    assert judge(places, seconds=50, excused=ALL, orders=Orders(ALL))["failure_kinds"] == kinds
