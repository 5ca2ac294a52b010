"""The camera and the nose of a drone that is not on a lane, and the check of PX4's trigger."""

from collections import Counter

import pytest

from onboard.flight.situation import Situation
from onboard.flight.vehicle import Identity, VehicleState
from onboard.host.preflight import Facts
from onboard.host.preflight.camera import check_camera
from onboard.link.records.status import State
from onboard.mission.planner import Planner
from onboard.route.plan_file import parse_plan
from onboard.survey.surveyor import Along, Surveyor
from tests.fleet import FRAME, settings_for
from tests.plans import CAMERA, GATE, GIMBAL, YAW, Plan

PLAN = Plan(FRAME).add(GIMBAL, -90).to(0, 0).to(0, 12, command=GATE).add(CAMERA, 5).to(0, 30)
ROUTE = parse_plan(PLAN.add(YAW, 200).to(30, 30).text)


def fly(heading, leaves_s=99):
    """Where the drone was in each round, and what it did."""
    settings = settings_for(flock={"heading": heading})
    planner, surveyor = Planner(settings), Surveyor(settings, Counter())
    track = planner.route(planner.at_origin(), ROUTE)
    for time_s in (step / 20 for step in range(1, int(track.duration_s * 20))):
        own, along = track.at(time_s)[0], Along(0, track, time_s)
        now = Situation(time_s, 0, VehicleState(heading_deg=0), own, None, True, False)
        state = State.FLOCKING if time_s < leaves_s else State.RETURNING
        surveyor.vote(now, state, along)
        yield own.position_ned_m, surveyor.work(now, state, along, own)


def test_each_item_is_sent_once_where_it_stands_and_the_camera_stops_when_the_drone_leaves():
    sent = [(at[1], each) for at, work in fly("fixed", leaves_s=10) for each in work.actions]
    assert [(each.command, each.params[0]) for _, each in sent] == [
        (GIMBAL, -90),
        (CAMERA, 5),
        (CAMERA, 0),
    ]
    assert [east_m for east_m, _ in sent[:2]] == pytest.approx([0, 12], abs=0.3)


def test_the_nose_follows_the_leg_and_then_the_plan_but_by_default_is_left_alone():
    assert {work.heading_deg for _, work in fly("fixed")} == {None}
    flown = list(fly("track"))
    assert {round(work.heading_deg) for at, work in flown if 10 < at[1] < 29} == {90}
    assert {round(work.heading_deg) for at, work in flown if at[0] > 10} == {200}


@pytest.mark.parametrize(
    ("formation", "has_plan", "mode", "verdicts"),
    [
        ("reynolds", False, 0, []),
        ("reynolds", True, 0, ["warn"]),
        ("abreast", False, 0, ["warn"]),
        ("abreast", True, 1, ["fix"]),
        ("abreast", True, None, ["fix"]),
        ("abreast", True, 4, ["pass"]),
    ],
)
def test_check_says_if_px4_will_not_trigger(formation, has_plan, mode, verdicts):
    target = {"path": "route", "route": ROUTE} if has_plan else {}
    settings = settings_for(flock={"formation": formation}, target=target)
    px4, found = Identity(1, True, True), {"TRIG_MODE": mode, "MNT_MODE_IN": 4}
    facts = Facts(VehicleState(), px4, found, None, frozenset(), {}, 0, True, {})
    assert [verdict for verdict, _ in check_camera(settings, facts)] == verdicts
