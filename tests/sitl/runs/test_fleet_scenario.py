"""`sim --fleet`."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from crowdvet.cli import main
from ground_station.fleet.build import design_of
from ground_station.fleet.file import FleetFile
from onboard.settings import yaml_file
from sitl.scenario import vehicle_settings
from sitl.scenario.fleet import load_with_fleet

FLEET = """
site: {latitude_deg: 47.397742, longitude_deg: 8.545594, altitude_m: 488}
drones: [3, {id: 17, failsafe: {low_battery: land}}, 40, 41]
link: {closed: true, profile: low_rate}
flock: {height_m: 20}
fence: {radius_m: 400}
target: {timeout_s: 5}
"""


@pytest.fixture
def fleet(tmp_path):
    path = tmp_path / "my fleet.yaml"
    path.write_text(FLEET)
    return path


def test_each_drone_flies_with_the_settings_that_the_build_would_give_it(fleet):
    scenario, notes = load_with_fleet("field", fleet)
    built = design_of(yaml_file.load(FleetFile, fleet), "").vehicles
    for number, real in enumerate(built.values(), 1):
        flown = vehicle_settings(scenario, "crowd", number, hacked=False)
        for section in ("flock", "limits", "fence", "failsafe", "trust", "origin"):
            assert getattr(flown, section) == getattr(real, section)
        assert (flown.link.closed, flown.link.profile) == (True, "low_rate")
        assert flown.target.timeout_s == 5
    assert (scenario.drones, scenario.attack.spawners, scenario.wind.speed_mps) == (4, 1, 5)
    assert "3, 17, 40, 41 fly as 1 to 4" in notes[0]


def test_its_plan_is_flown_and_an_override_beats_it(fleet):
    shutil.copy(Path(__file__).parents[2] / "data/detour.plan", fleet.parent)
    fleet.write_text(FLEET + "positioning: rtk\nstation: {plan: detour.plan}")
    scenario, _ = load_with_fleet("field", fleet, ["flock.k_ref=0.7"])
    assert (scenario.target.route.name, scenario.flock.k_ref) == ("detour.plan", 0.7)


def test_a_controller_beside_the_file_is_found(fleet, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    fleet.with_name("climber.py").write_text(
        "import crowdvet\nclass Up(crowdvet.Controller):\n"
        "    def velocity(self, view): return 0, 0, -1\n"
    )
    fleet.write_text(FLEET.replace("height_m: 20", "height_m: 20, controller: 'climber:Up'"))
    keys = ["--set=duration_s=4", "--set=target.path=hover"]
    assert (
        main(["sim", "insider", f"--fleet={fleet}", *keys, "--set=attack.hidden=0", "--json"]) == 0
    )
    summary = json.loads(capsys.readouterr().out)
    assert (summary["drones"], summary["max_error_m"] > 2) == (4, True)


def test_a_fault_on_a_drone_that_the_fleet_lacks_is_refused_in_few_words(fleet, capsys):
    fault = "--set=faults=[{kind: mute, at_s: 1, drones: [9]}]"
    assert main(["sim", "sybil", f"--fleet={fleet}", fault]) == 2
    said = capsys.readouterr().err
    assert ("expected ids from 1 to 4" in said, len(said) < 300) == (True, True)
