import pytest

from onboard.base.geo import LocalFrame
from onboard.errors import InputError
from onboard.host.flight_log import Header, LogReader, header_line
from onboard.host.installation import load_vehicle
from sitl.runs.simulation import simulate
from sitl.scenario import Scenario, load_scenario
from tests.fleet import FRAME, ORIGIN
from tests.plans import Plan

FIELD = LocalFrame(Scenario().origin)
SCENARIO = """
drones: 3
duration_s: 14
radio: {loss: 0.3}
target: {path: hover}
commands:
  - {at_s: 1, verb: route, plan: field.plan}
  - {at_s: 9, verb: land, drones: [3]}
"""


def test_a_scripted_route_is_flown_and_the_error_is_measured_against_the_moving_point(tmp_path):
    (tmp_path / "field.plan").write_text(Plan(FIELD).to(80, 0, 25).text)
    (tmp_path / "mission.yaml").write_text(SCENARIO)
    summary = simulate(load_scenario(tmp_path / "mission.yaml"), out=tmp_path / "run")
    assert [(each["verb"], each["accepted"]) for each in summary["commands"]] == [
        ("route", True),
        ("land", True),
    ]
    assert summary["max_error_m"] < 3
    rows = (tmp_path / "run" / "truth.csv").read_text().splitlines()
    last = next(row for row in reversed(rows) if row.split(",")[1] == "1")
    assert float(last.split(",")[3]) > 15


def test_a_plan_that_crosses_its_fence_is_refused_before_the_run(tmp_path):
    (tmp_path / "field.plan").write_text(Plan(FIELD).to(0, 0).to(80, 0).circle((40, 9), 5).text)
    (tmp_path / "mission.yaml").write_text(SCENARIO)
    with pytest.raises(InputError, match=r"field\.plan: the leg to item 2"):
        load_scenario(tmp_path / "mission.yaml")


def test_a_vehicles_plan_is_kept_in_its_log(tmp_path):
    (plan := tmp_path / "field.plan").write_text(Plan(FRAME).to(30, 0).text)
    text = f"system_id: 1\norigin: {ORIGIN}\ntarget: {{path: route, plan: field.plan}}\n"
    (tmp_path / "vehicle.yaml").write_text(text)
    settings = load_vehicle(tmp_path / "vehicle.yaml")
    (tmp_path / "log").write_bytes(header_line(Header(settings, 0.0)))
    plan.unlink()
    logged = LogReader(tmp_path / "log").header.settings.target.route
    assert logged == settings.target.route
    assert FRAME.to_ned(*logged.waypoints[0].place_deg, 400) == pytest.approx((30, 0, 0), abs=0.02)
