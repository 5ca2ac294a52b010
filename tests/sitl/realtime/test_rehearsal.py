import csv
import io
import json
import math
from collections import defaultdict
from itertools import combinations

import pytest
import yaml

from crowdvet.cli import main
from onboard.host.installation import load_vehicle
from sitl.realtime.rehearsal.files import Wiring, load_built, write_vehicle
from sitl.realtime.rehearsal.watch import Reports, Tracks
from tests.vehicles import px4_case

# Low, close and quick, with ids that do not count from 1.
FLEET = """
site: {latitude_deg: -33.9, longitude_deg: 18.4, altitude_m: 20}
drones: [3, 17, 40]
positioning: RTK
link: {closed: true}
mission: {start: operator, takeoff: true, repeat: true}
flock: {height_m: 6}
fence: {floor_m: 3}
px4: {SDLOG_MODE: 0}
"""


@pytest.fixture
def out(tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    assert main(["fleet", "build", str(tmp_path / "fleet.yaml"), f"--out={tmp_path / 'out'}"]) == 0
    return tmp_path / "out"


def rehearse(out, capsys, *options):
    capsys.readouterr()
    status = main(["fleet", "rehearse", str(out), "--port=0", "--json", *options])
    captured = capsys.readouterr()
    return status, captured.out and json.loads(captured.out), captured.err


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("autopilot", ["standin", px4_case("px4")])
def test_a_built_fleet_flies_a_sortie_and_its_files_are_left_alone(autopilot, out, capsys):
    before, kept = snapshot(out), out.with_name("kept")
    options = ["--autopilot", autopilot, "--duration=3", f"--out={kept}"]
    status, summary, said = rehearse(out, capsys, *options)
    assert status == 0, said
    assert snapshot(out) == before

    instants = defaultdict(dict)
    for row in csv.DictReader((kept / "truth.csv").read_text().splitlines()):
        instants[row["time_s"]][row["id"]] = [
            float(row[f"{a}_m"]) for a in ("north", "east", "down")
        ]
    tracks = list(instants.values())
    gap_m = min(math.dist(*pair) for now in tracks for pair in combinations(now.values(), 2))
    assert summary["closest_m"] == pytest.approx(gap_m, abs=0.01)
    assert gap_m > 2
    for drone in ("3", "17", "40"):
        assert max(-now[drone][2] for now in tracks) > 4
        assert math.dist(tracks[0][drone], tracks[-1][drone]) < 1.5
        ulogs = [path.read_bytes()[:4] for path in kept.glob(f"drone-{drone}/*.ulg")]
        assert ulogs == [b"ULog"] * (autopilot == "px4")


def test_a_drone_with_another_origin_is_named_and_nobody_takes_off(out, capsys):
    file = out / "drone-17/vehicle.yaml"
    file.write_text(file.read_text().replace("-33.9", "-33.9002"))
    status, summary, _ = rehearse(out, capsys)
    assert (status, summary["sorties"]) == (1, [])
    _, odd = summary["failure"].splitlines()
    assert "drone 17" in odd
    assert "origin.latitude_deg" in odd


def test_the_folders_own_controller_is_flown_and_its_fault_is_named(out, tmp_path, capsys):
    (tmp_path / "typo.py").write_text(
        "import crowdvet\nclass Law(crowdvet.Controller):\n"
        "    def velocity(self, view): return view.own.place\n"
    )
    fleet = tmp_path / "fleet.yaml"
    fleet.write_text(FLEET.replace("height_m: 6", "height_m: 6, controller: 'typo:Law'"))
    assert main(["fleet", "build", str(fleet), f"--out={out}"]) == 0
    (tmp_path / "typo.py").unlink()
    before = snapshot(out)
    status, summary, said = rehearse(out, capsys)
    assert (status, "Coming home" in said) == (1, False)
    assert "typo:Law: AttributeError" in summary["failure"]
    assert snapshot(out) == before


def test_only_what_loopback_needs_is_changed(out, tmp_path):
    built = load_vehicle(out / "drone-3/vehicle.yaml")
    wiring = Wiring("udpout://127.0.0.1:1", 2, 3, 4)
    changed = load_vehicle(write_vehicle(load_built(out).vehicles[0], wiring, tmp_path))
    differing = {
        f"{name}.{key}"
        for name, section in built.model_dump().items()
        if section != changed.model_dump()[name]
        for key, value in section.items()
        if value != changed.model_dump()[name][key]
    }
    link = {f"link.{key}" for key in ("listen", "peers", "broadcast", "capacity_bps")}
    assert differing == link | {"autopilot.url", "sensing.sources", "storage.folder"}


def test_bad_input_is_refused_before_anything_starts(out, capsys):
    assert "not a built fleet" in rehearse(out / "station", capsys)[2]
    assert "not empty" in rehearse(out, capsys, f"--out={out}")[2]
    assert "nowhere.plan" in rehearse(out, capsys, "--plan=nowhere.plan")[2]
    file = out / "drone-3/vehicle.yaml"
    settings = yaml.safe_load(file.read_text())
    settings["mission"]["repeat"] = False
    file.write_text(yaml.safe_dump(settings))
    status, _, said = rehearse(out, capsys, "--sorties=2")
    assert (status, "mission.repeat" in said) == (2, True)


@pytest.mark.parametrize(
    ("places", "failure"),
    [
        ([(0, 0, -6), (2, 0, -6), (0, 201, -6)], None),
        ([(0, 0, -6), (1.4, 0, -6), (0, 9, -6)], "Drones 3 and 17 came within 1.40 m"),
        ([(0, 0, -6), (2, 0, -6), (0, 233, -6)], "Drone 40 was 33.0 m outside the fence"),
    ],
)
def test_a_close_pair_or_a_breach_fails_a_rehearsal(places, failure, out):
    built = load_built(out)
    tracks = Tracks(built.ids, built.spots_ned_m(), io.StringIO())
    for now in (places, built.spots_ned_m()):
        tracks.note(1.0, now)
        tracks.note_fence(1.0, built.vehicles, None, Reports(built.ids, 40000))
    assert [failure in each for each in tracks.failures()] == [True] * bool(failure)


def test_a_drill_names_a_stuck_receiver_on_a_drone_that_only_vets(out, tmp_path, capsys):
    (tmp_path / "fleet.yaml").write_text(FLEET.replace("17,", "{id: 17, job: vet},"))
    assert main(["fleet", "build", str(tmp_path / "fleet.yaml"), f"--out={out}"]) == 0
    assert "not in this fleet" in rehearse(out, capsys, "--drill", "--fault=stuck=2")[2]
    status, summary, said = rehearse(out, capsys, "--drill", "--fault=stuck=17")
    assert summary["failure"] is None, said
    assert (status, summary["drill"]["verdict"]) == (1, "no-go")
    assert summary["drill"]["results"] == dict.fromkeys(("3", "17", "40"), "accepted")
    assert summary["drill"]["reasons"][0].startswith("receiver 17 is stuck")
