import json
import random

import pytest

from onboard.errors import InputError
from onboard.link.extension import MAX_RECORDS_BYTES
from onboard.link.records.commands import Command, Verb, encode_command
from onboard.link.records.route import MAX_PARTS, Assembly, encode_route, route_id, split_route
from onboard.route.plan_file import parse_plan, read_plan
from onboard.settings.route import MAX_CORNERS, MAX_WAYPOINTS, MAX_ZONES
from tests.fleet import FRAME, OPERATOR_KEY
from tests.plans import CAMERA, JUMP, LAND, RETURN, SPEED, TAKEOFF, Plan

WPL = """QGC WPL 110
0\t1\t0\t16\t0\t0\t0\t0\t47.4\t8.5\t400\t1
1\t0\t3\t22\t0\t0\t0\t0\t0\t0\t12\t1
2\t0\t3\t16\t5\t0\t0\t0\t47.4005\t8.5\t20\t1
3\t0\t2\t20\t0\t0\t0\t0\t0\t0\t0\t1
"""


def mission():
    plan = Plan(FRAME).to(0, 0, 10, command=TAKEOFF).to(40, 0, 20, hold_s=4).add(SPEED, 1, 2)
    return plan.to(40, 40, 425, frame=0).add(RETURN).circle((20, 20), 5)


def test_heights_speeds_holds_and_the_fence_are_read():
    route = parse_plan(mission().text)
    found = [(w.item, w.height_m, w.above_sea, w.speed_mps, w.hold_s) for w in route.waypoints]
    assert found == [(1, 10, False, 3, 0), (2, 20, False, 3, 4), (4, 425, True, 2, 0)]
    assert FRAME.to_ned(*route.waypoints[2].place_deg, 400) == pytest.approx((40, 40, 0))
    assert [(zone.inclusion, zone.radius_m) for zone in route.zones] == [(False, 5)]
    assert (route.ends_at_home, route.notes) == (True, ())


def test_the_first_row_of_a_wpl_file_is_home_and_is_not_flown():
    route = parse_plan(WPL)
    found = [(w.place_deg, w.height_m, w.hold_s) for w in route.waypoints]
    assert found == [(None, 12, 0), ((47.4005, 8.5), 20, 5)]


def test_a_wpl_file_with_no_home_row_loses_no_waypoint_in_silence():
    rows = "QGC WPL 110\n0 1 {0} 16 0 0 0 0 47.4 8.5 {1} 1\n1 0 {0} 16 0 0 0 0 47.5 8.5 {1} 1"
    above_ground, above_sea = parse_plan(rows.format(3, 20)), parse_plan(rows.format(0, 420))
    assert [w.place_deg for w in above_ground.waypoints] == [(47.4, 8.5), (47.5, 8.5)]
    assert "item 0 is taken for the home position" in above_sea.notes[0]
    assert parse_plan(WPL).notes == ()


def test_decimal_commas_are_read_unless_the_file_has_points_too():
    assert route_id(parse_plan(WPL.replace(".", ","))) == route_id(parse_plan(WPL))
    with pytest.raises(InputError, match="line 4: expected a number, got '1,020'"):
        parse_plan(WPL.replace("8.5\t20", "8.5\t1,020"))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("KML", '<?xml version="1.0"?>\n<kml xmlns="x"><Placemark/></kml>'),
        ("GPX", "<gpx><rte/></gpx>"),
        ("GeoJSON", '{"coordinates": [[8, 47], [9, 47]], "type": "LineString"}'),
        ("GeoJSON", '{"type": "FeatureCollection", "features": [{"type": "Feature"}]}'),
    ],
)
def test_a_map_file_is_named_with_the_way_to_a_plan(kind, text):
    with pytest.raises(InputError, match=f"this is {kind}.*Corridor Scan"):
        parse_plan(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_gives_the_same_route(tmp_path, encoding):
    for text in (mission().text, WPL):
        (tmp_path / "a").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert route_id(read_plan(tmp_path / "a")) == route_id(parse_plan(text))


def test_a_survey_is_flown_and_its_camera_items_are_kept():
    data = Plan(FRAME).to(10, 0).add(CAMERA, 5).to(10, 30).add(CAMERA).data
    pattern = {"Items": data["mission"]["items"]}
    survey = {"type": "ComplexItem", "complexItemType": "survey"}
    data["mission"]["items"] = [survey | {"TransectStyleComplexItem": pattern}]
    route = parse_plan(json.dumps(data))
    assert [waypoint.item for waypoint in route.waypoints] == [1, 3]
    assert [waypoint.lane for waypoint in route.waypoints] == ["begins", "continues"]
    assert [waypoint.actions[0].params[0] for waypoint in route.waypoints] == [5, 0]
    data["mission"]["items"] = [survey | {"complexItemType": "StructureScan"}]
    with pytest.raises(InputError, match=r"item 1 \(StructureScan\)"):
        parse_plan(json.dumps(data))


def test_a_jump_is_taken_as_often_as_it_says():
    route = parse_plan(Plan(FRAME).to(5, 0).to(9, 0).to(9, 9).add(JUMP, 2, 2).text)
    assert [waypoint.item for waypoint in route.waypoints] == [1, 2, 3, 2, 3, 2, 3]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda plan: plan.add(183, 9, 1500), r"item 2 \(DO_SET_SERVO\)"),
        (lambda plan: plan.add(64000), r"item 2 \(command 64000\)"),
        (lambda plan: plan.to(5, 5, frame=10), "above terrain"),
        (lambda plan: plan.to(200, 0, command=LAND), "lands 200 m from"),
        (lambda plan: plan.add(RETURN).to(5, 5), "comes after item 2"),
        (lambda plan: plan.add(JUMP, 1, -1), "repeats for ever"),
        (lambda plan: plan.add(JUMP, 7, 1), "no item 7"),
        (lambda plan: plan.add(JUMP, 1, 600), "at most 500 waypoints, got 601"),
        (lambda plan: plan.add(JUMP, 2, 1e9), "more than 500 waypoints"),
        (lambda plan: plan.add(16, 0, 0, 0, 0, 95, 8, 10, frame=3), "item 2: place_deg"),
        (lambda plan: plan.polygon((0, 0), (5, 5)), "fence polygon 1: expected three"),
        (lambda plan: plan.circle((0, 0), None), "fence circle 1: radius_m"),
    ],
)
def test_what_cannot_be_flown_is_named(spoil, message):
    with pytest.raises(InputError, match=f"^a.plan: .*{message}"):
        parse_plan(spoil(Plan(FRAME).to(10, 0)).text, "a.plan")


def test_a_plan_with_any_value_spoilt_is_read_or_refused():
    rng, refused = random.Random(1), 0
    for _ in range(300):
        node = data = mission().polygon((0, 0), (0, 9), (9, 0)).data
        while True:
            key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not isinstance(node[key], dict | list) or not node[key] or rng.random() < 0.15:
                break
            node = node[key]
        node[key] = rng.choice([None, "x", -1, 1e308, 10**400, [], {}, [[]], True, float("nan")])
        try:
            encode_route(parse_plan(json.dumps(data)))
        except InputError:
            refused += 1
    assert 50 < refused < 300


def test_the_largest_route_crosses_the_link_in_any_order():
    plan = Plan(FRAME)
    for number in range(MAX_WAYPOINTS):
        plan.to(number, -number, 8999 - number, hold_s=number / 10)
    plan.polygon(*[(k, k * k) for k in range(MAX_CORNERS - MAX_ZONES + 1)])
    for number in range(MAX_ZONES - 1):
        plan.circle((number, 0), 2.5)
    route, assembly = parse_plan(plan.text), Assembly()
    name = route_id(route)
    parts = [Command(0, Verb.PART, frozenset(), route_id=name, part=p) for p in split_route(route)]
    assert len(parts) <= MAX_PARTS
    assert len(encode_command(parts[0], OPERATOR_KEY)) <= MAX_RECORDS_BYTES
    random.Random(1).shuffle(parts)
    assert not any(map(assembly.add, parts[1:]))
    received = assembly.add(parts[0])
    assert route_id(received) == name
    assert [w.height_m for w in received.waypoints] == [w.height_m for w in route.waypoints]
