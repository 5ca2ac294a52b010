"""A small survey from end to end: the flight, the station's account of it, and the geotags."""

import csv
import json
import math

import pytest

from crowdvet.cli import main
from ground_station.fleet.starter import Choices, write_fleet_file
from ground_station.views.survey import preview
from onboard.base.geo import LocalFrame
from onboard.route.plan_file import parse_plan
from sitl.runs.simulation import simulate
from sitl.scenario import Scenario, load_scenario, vehicle_settings
from tests.plans import Plan

FRAME = LocalFrame(Scenario().origin)
LANES_NORTH_M = (-8, 0, 8)
PLAN = Plan(FRAME, 5).pattern([[(north_m, 5), (north_m, 29)] for north_m in LANES_NORTH_M])


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Drone 2's process dies on its lane, and the run ends before the others have flown that."""
    folder = tmp_path_factory.mktemp("survey")
    (folder / "survey.plan").write_text(PLAN.text)
    (folder / "survey.yaml").write_text(
        "{drones: 3, duration_s: 32, rate_hz: 10, attack: {spawners: 0}, limits: {speed_mps: 7},"
        " flock: {formation: abreast, heading: track}, observations: {model: bernoulli},"
        " commands: [{at_s: 0, verb: route, plan: survey.plan}],"
        " faults: [{kind: process, at_s: 24, drones: [2]}]}"
    )
    scenario = load_scenario(str(folder / "survey.yaml"), [])
    return folder, scenario, simulate(scenario, out=folder)


def test_each_drone_photographs_the_lane_that_the_preview_gave_it(flown):
    folder, scenario, summary = flown
    settings = vehicle_settings(scenario, "none", 1, hacked=False)
    drones = preview(parse_plan(PLAN.text), settings, frozenset({1, 2, 3}))["lane_drones"]
    photos = rows_of(folder / "photos.csv")
    for photo in photos:
        assert abs(float(photo["north_m"]) - LANES_NORTH_M[drones.index(int(photo["id"]))]) < 2.5
        assert abs(float(photo["heading_deg"]) - 90) < 10
    assert summary["failures"] == []
    assert 0.66 < summary["coverage"] < 0.98


def test_the_report_lists_the_lane_that_is_left(flown, capsys):
    assert main(["report", str(flown[0] / "swarm.tlog"), "--json"]) == 0
    survey = json.loads(capsys.readouterr().out)["survey"]
    assert (survey["lanes"], survey["left"]) == (3, [2])


def test_geotags_are_where_the_photos_were_taken_and_bear_their_names(flown, tmp_path, capsys):
    export = ["export", str(flown[0] / "swarm.tlog"), "--out", str(tmp_path / "out")]
    assert main(export) == 0
    tags, truth = rows_of(tmp_path / "out/geotags.csv"), rows_of(flown[0] / "photos.csv")
    for drone in "13":
        pairs = ([row for row in rows if row["id"] == drone] for rows in (tags, truth))
        for tag, photo in zip(*pairs, strict=True):
            place = FRAME.to_ned(*(float(value) for value in list(tag.values())[1:4]))
            assert math.dist(place, [float(value) for value in list(photo.values())[2:5]]) < 0.5

    for number, tag in enumerate(tags):
        image = tmp_path / f"drone-{tag['id']}" / f"DSC{number:04}.JPG"
        image.parent.mkdir(exist_ok=True)
        image.touch()
    assert main([*export, "--images", str(tmp_path)]) == 0
    first = (
        f"DSC0000.JPG {tags[0]['longitude_deg']} {tags[0]['latitude_deg']} {tags[0]['altitude_m']}"
    )
    assert (tmp_path / "out/geo.txt").read_text().splitlines()[:2] == ["EPSG:4326", first]
    image.unlink()
    assert main([*export, "--images", str(tmp_path)]) == 2
    assert "drone-3 holds" in capsys.readouterr().err


@pytest.mark.parametrize(("speed_mps", "is_slowed"), [(8, False), (22, True)])
def test_a_new_fleet_suits_its_survey_or_says_what_slows_it(speed_mps, is_slowed, tmp_path):
    plan = Plan(FRAME, speed_mps).pattern([[(north_m, 5), (north_m, 300)] for north_m in (0, 25)])
    (tmp_path / "survey.plan").write_text(plan.text)
    notes = write_fleet_file(tmp_path / "fleet.yaml", Choices(4, plan=tmp_path / "survey.plan"))
    assert any("m/s" in note for note in notes) == is_slowed
    text = (tmp_path / "fleet.yaml").read_text()
    assert all(line in text for line in ("formation: abreast", "heading: track", "TRIG_MODE: 4"))
