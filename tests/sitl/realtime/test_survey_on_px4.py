"""Four real PX4s fly a small survey, and their own CAMERA_TRIGGER messages match the plan."""

import csv
import json
import math
from itertools import pairwise

from crowdvet.cli import main
from onboard.base.geo import LocalFrame
from sitl.scenario import Scenario
from tests.plans import GIMBAL, Plan
from tests.vehicles import PX4_MARKS

pytestmark = PX4_MARKS

LANES_NORTH_M, LENGTH_M, PHOTO_M = (-15, -5, 5, 15), 48, 6


def test_each_px4_triggers_along_its_own_lane(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lanes = [[(north_m, 10), (north_m, 10 + LENGTH_M)] for north_m in LANES_NORTH_M]
    plan = Plan(LocalFrame(Scenario().origin), 4).add(GIMBAL, -90, 0, None, None, 12)
    (tmp_path / "survey.plan").write_text(plan.pattern(lanes, PHOTO_M, run_in_m=8).text)
    keys = (
        *("drones=4", "duration_s=50", "attack.spawners=0", "limits.speed_mps=6"),
        *("flock.formation=abreast", "flock.heading=track"),
        "target={path: route, plan: survey.plan}",
    )
    options = [f"--set={key}" for key in keys]
    assert main(["sim", "px4", "--autopilot=px4", "--json", "--out=run", *options]) == 0
    assert json.loads(capsys.readouterr().out)["failures"] == []
    logs = [path.read_text() for path in (tmp_path / "run/logs").glob("drone-*.log")]
    assert ["refused the plan's" in log for log in logs] == [False] * 4

    photos = list(csv.DictReader((tmp_path / "run/photos.csv").read_text().splitlines()))
    flown = []
    for drone in "1234":
        own = [photo for photo in photos if photo["id"] == drone]
        lane_m = min(LANES_NORTH_M, key=lambda north_m: abs(north_m - float(own[0]["north_m"])))
        flown.append(lane_m)
        assert max(abs(float(photo["north_m"]) - lane_m) for photo in own) < 2.5
        assert max(abs(math.remainder(float(photo["heading_deg"]) - 90, 360)) for photo in own) < 10
        along_m = [float(photo["east_m"]) - 10 for photo in own]
        assert max(abs(along_m[0]), abs(along_m[-1] - LENGTH_M)) < 2.5
        # The plan's last photo is taken as the trigger stops, wherever the one before was.
        assert all(abs(b - a - PHOTO_M) < 1 for a, b in pairwise(along_m[:-1]))
        assert along_m[-1] - along_m[-2] < PHOTO_M + 1
    assert sorted(flown) == list(LANES_NORTH_M)
