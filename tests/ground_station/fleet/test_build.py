import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from itertools import count, pairwise
from pathlib import Path

import pytest

from crowdvet.cli import main
from ground_station.fleet import build, wheel
from ground_station.live.settings import load_station
from onboard.host.installation import load_vehicle, read_installation
from onboard.host.keys import generate_keys, read_key, read_own_key
from onboard.host.px4_params import read_params
from onboard.link.records.agreement import digests_of
from onboard.peers.members import Members
from tests.disks import disk_full_after, killed_after

SITE = "site: {latitude_deg: 47.4, longitude_deg: 8.5, altitude_m: 400}\n"
PLAN = "QGC WPL 110\n0 1 0 16 0 0 0 0 47.4 8.5 400 1\n1 0 3 16 0 0 0 0 {} 8.5 20 1\n"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, own_wheel):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(build, "own_wheel", lambda: own_wheel)


@pytest.fixture(scope="module")
def own_wheel():
    return wheel.own_wheel()


def built(tmp_path, text="drones: [1, 2, 3]", *options, status=0):
    (tmp_path / "fleet.yaml").write_text(SITE + text)
    assert main(["fleet", "build", "fleet.yaml", "--out", "out", *options]) == status
    return tmp_path / "out"


def contents(folder, pattern="*"):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob(pattern) if p.is_file()}


@pytest.mark.parametrize("drones", [1, 6, 40])
def test_what_init_writes_builds_as_it_stands(drones, tmp_path):
    assert main(["fleet", "init", "fleet.yaml", "--drones", str(drones)]) == 0
    assert main(["fleet", "build", "fleet.yaml", "--out", "out"]) == 0
    out, ids = tmp_path / "out", range(1, drones + 1)
    vehicles = [load_vehicle(out / f"drone-{i}" / "vehicle.yaml") for i in ids]
    assert [vehicle.system_id for vehicle in vehicles] == list(ids)
    assert len({vehicle.link.listen for vehicle in vehicles}) == drones
    assert all(digests_of(vehicle) == digests_of(vehicles[0]) for vehicle in vehicles)
    assert load_station(out / "station").fleet == set(ids)

    parameters = [read_params(vehicle.autopilot.params_file) for vehicle in vehicles]
    assert [each["MAV_SYS_ID"] for each in parameters] == list(ids)
    heights_m = [vehicles[0].fence.ceiling_m, *(each["RTL_RETURN_ALT"] for each in parameters)]
    assert all(upper - lower >= 3 for lower, upper in pairwise(heights_m))
    assert all(each["GF_MAX_VER_DIST"] > each["RTL_RETURN_ALT"] for each in parameters)


@pytest.mark.parametrize(
    ("text", "expects"),
    [
        ("drones: [1, 2]", True),
        ("drones: [1]", False),
        ("drones: [1, 2]\nmission: {start: operator}", False),
        ("drones: [1, 2]\nlink: {expect_neighbours: false}", False),
    ],
)
def test_a_drone_that_could_start_with_a_dead_radio_expects_neighbours(text, expects, tmp_path):
    vehicle = load_vehicle(built(tmp_path, text) / "drone-1/vehicle.yaml")
    assert vehicle.link.expect_neighbours == expects


def test_the_options_of_init_reach_the_drones(tmp_path):
    options = ["--site=-33.9,18.4,20", "--country=no", "--positioning=rtk", "--interface=wlx0"]
    assert main(["fleet", "init", "fleet.yaml", *options]) == 0
    assert main(["fleet", "build", "fleet.yaml", "--out", "out"]) == 0
    vehicle = load_vehicle(tmp_path / "out/drone-6/vehicle.yaml")
    assert (vehicle.origin.latitude_deg, vehicle.flock.separation_m) == (-33.9, 2.5)
    lines = (tmp_path / "out/drone-6/radio.conf").read_text().split()
    assert {"COUNTRY=NO", "INTERFACE=wlx0", "ADDRESS=10.77.0.6/24"} <= set(lines)


def test_init_fits_the_fence_to_a_plan_of_its_site(tmp_path, capsys):
    (tmp_path / "wide.txt").write_text(PLAN.format(47.405).replace(" 20 ", " 70 "))
    command = ["fleet", "init", "in/fleet.yaml", "--plan=wide.txt"]
    assert main([*command, "--site=48.4,8.5,400"]) == 2
    assert "111 km from the site" in capsys.readouterr().err
    assert main([*command, "--site=47.4,8.5,400"]) == 0
    assert main(["fleet", "build", "in/fleet.yaml", "--out", "out"]) == 0
    fence = load_vehicle(tmp_path / "out/drone-1/vehicle.yaml").fence
    assert (fence.radius_m > 556, fence.ceiling_m > 70) == (True, True)


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ("frequency_mhz: 2440", "not the centre of a usable channel; the nearest that can work"),
        ("frequency_mhz: 5500", "needs radar detection"),
        ("country: uk", "write GB"),
    ],
)
def test_a_radio_that_linux_would_refuse_is_not_built(radio, message, tmp_path, capsys):
    built(tmp_path, f"drones: [1, 2]\nradio: {{{radio}}}", status=2)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("folder", ["/home/pi/logs", "~/logs", "logs", "/tmp/x", "/mnt/../root"])
def test_a_storage_folder_that_the_service_cannot_reach_is_refused(folder, tmp_path, capsys):
    built(tmp_path, f"drones: [1, 2]\nstorage: {{folder: {folder}}}", status=2)
    assert "storage.folder: the drone's service cannot" in capsys.readouterr().err


def test_each_service_has_its_drones_job_and_may_write_its_logs(tmp_path):
    out = built(tmp_path, "drones: [1, {id: 2, job: vet}]\nstorage: {folder: /mnt/usb/logs}")
    flies, vets = ((out / f"drone-{i}/crowdvet.service").read_text() for i in (1, 2))
    assert "crowdvet fly --service /etc/crowdvet/vehicle.yaml\n" in flies
    assert "crowdvet vet /etc/crowdvet/vehicle.yaml\n" in vets
    assert "\nReadWritePaths=-/mnt/usb/logs\n" in flies


def test_fetched_wheels_reach_every_drone_and_outlast_a_fetch_that_fails(tmp_path, monkeypatch):
    def pip(command, **_):
        options = dict(word.split("=", 1) for word in command if "=" in word)
        assert options["--platform"].endswith("_aarch64")
        assert Path(options["--constraint"]).read_text().count("numpy==") == 1
        (folder := Path(options["--dest"])).mkdir()
        shutil.copy(command[-1], folder)
        (folder / f"numpy-{options['--python-version']}.whl").touch()
        return subprocess.CompletedProcess(command, options["--python-version"] == "3.99", "", "")

    monkeypatch.setattr(subprocess, "run", pip)
    built(tmp_path, "drones: [1]", "--wheels=aarch64:3.13")
    built(tmp_path, "drones: [1]", "--wheels=aarch64:3.99", status=1)
    out = built(tmp_path, "drones: [1, 2]")
    assert [path.name for path in out.glob("drone-*/wheels/*")] == ["numpy-3.13.whl"] * 2


def test_px4s_speed_limits_are_raised_only_where_they_would_cut_a_setpoint(tmp_path):
    out = built(tmp_path, "drones: [1]\nlimits: {speed_mps: 14, climb_mps: 2}")
    limits = {k: v for k, v in read_params(out / "drone-1/px4.params").items() if "MPC_" in k}
    assert limits == {"MPC_XY_VEL_MAX": 14.0, "MPC_Z_VEL_MAX_DN": 2.0}


def test_the_next_command_can_be_pasted_into_a_shell(capsys):
    assert main(["fleet", "init", "my fleet's.yaml"]) == 0
    words = shlex.split(capsys.readouterr().out.rpartition("Next: ")[2])
    assert main(words[1:]) == 0


def test_init_replaces_no_file(tmp_path, capsys):
    (tmp_path / "fleet.yaml").write_text("mine")
    assert main(["fleet", "init", "fleet.yaml"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "fleet.yaml").read_text() == "mine"


def test_each_drone_has_its_own_enrolled_key_and_none_has_the_operators(tmp_path):
    out = built(tmp_path)
    public = read_key(out / "station/operator.pub", "operator-public")
    keys = {i: read_own_key(out / f"drone-{i}/drone.key") for i in (1, 2, 3)}
    assert all(key.public.enrolled_unix_s(i, public) for i, key in keys.items())
    private = read_key(out / "station/operator.key", "operator-private")
    for drone in keys:
        files = contents(out / f"drone-{drone}")
        for secret in [private, *(key.private for i, key in keys.items() if i != drone)]:
            assert not any(secret.hex().encode() in content for content in files.values())
    assert {path.stat().st_mode & 0o777 for path in out.rglob("*.key")} == {0o600}


def test_building_again_changes_nothing(tmp_path):
    before = contents(built(tmp_path))
    assert contents(built(tmp_path)) == before


def test_a_drone_keeps_its_key_while_it_is_out_of_the_file(tmp_path, capsys):
    keys = contents(built(tmp_path), "*.key")
    out = built(tmp_path, "drones: [1, 3, 4]\nflock: {height_m: 25}")
    assert sorted(path.name for path in out.glob("drone-*")) == ["drone-1", "drone-3", "drone-4"]
    assert "retired/drone-2: moved here" in capsys.readouterr().out
    built(tmp_path, "drones: [1, 2, 3, 4]")
    assert keys.items() < contents(out, "*.key").items()
    assert not list(out.rglob("*.edited"))


def test_edits_and_logs_survive_a_build_and_stale_files_do_not(tmp_path, capsys):
    out = built(tmp_path)
    (out / "drone-2/vehicle.yaml").write_text("my edit")
    (out / "station/flight.tlog").write_text("a flight")
    built(tmp_path, "drones: [1, 2, 3]\nradio: {kind: own}\ntrust: {defence: none}")
    assert (out / "drone-2/vehicle.yaml.edited").read_text() == "my edit"
    assert "vehicle.yaml.edited" in capsys.readouterr().out
    assert (out / "station/flight.tlog").exists()
    assert not list(out.rglob("*radio*"))


def test_a_doctored_record_of_the_last_build_removes_nothing_outside(tmp_path):
    out = built(tmp_path)
    (out / "built.json").write_text(json.dumps({"sha256": {"../fleet.yaml": "0"}}))
    built(tmp_path)
    assert (tmp_path / "fleet.yaml").exists()


def test_lost_keys_are_not_replaced_unasked(tmp_path, capsys):
    out = built(tmp_path)
    keys = contents(out, "*.key")
    shutil.move(out / "station", tmp_path / "laptop")
    built(tmp_path, status=2)
    assert "keys are gone" in capsys.readouterr().err
    assert contents(built(tmp_path, "drones: [1, 2, 3]", "--keys=laptop"), "*.key") == keys


def test_keys_from_keygen_are_taken_but_never_mixed(tmp_path, capsys):
    made = generate_keys(tmp_path / "keys")
    generate_keys(tmp_path / "others")
    out = built(tmp_path, "drones: [1]", "--keys=keys")
    assert (out / "drone-1/fleet.key").read_bytes() == made["fleet"].read_bytes()
    built(tmp_path, "drones: [1]", "--keys=others", status=2)
    assert "has other keys" in capsys.readouterr().err


def test_a_key_copied_from_another_drone_is_refused(tmp_path, capsys):
    out = built(tmp_path)
    shutil.copy(out / "drone-1/drone.key", out / "drone-2")
    built(tmp_path, status=2)
    assert "not enrolled for drone 2" in capsys.readouterr().err


def test_one_drone_may_differ_where_that_is_safe(tmp_path):
    text = """
autopilot: {pilot: false}
px4: {GF_MAX_HOR_DIST: 900, MPC_XY_VEL_MAX: 8.0}
drones:
  - 7
  - {id: 20, autopilot: {url: "serial:///dev/ttyACM0:921600"}, px4: {RTL_RETURN_ALT: 99}}
"""
    out = built(tmp_path, text)
    plain, special = (load_vehicle(out / f"drone-{i}/vehicle.yaml").autopilot for i in (7, 20))
    assert ("ACM" in plain.url, "ACM" in special.url, special.pilot) == (False, True, False)
    expected = {"RTL_RETURN_ALT": 99.0, "GF_MAX_HOR_DIST": 900.0, "COM_RCL_EXCEPT": 4}
    found = read_params(special.params_file)
    assert {name: repr(found[name]) for name in expected} == {
        n: repr(v) for n, v in expected.items()
    }


def test_other_radios(tmp_path):
    out = built(tmp_path, "drones: [1, 2]\nradio: {unicast: true, network: 10.9.8.0/24}")
    peers = load_vehicle(out / "drone-1/vehicle.yaml").link.peers
    assert peers == ("10.9.8.2:14600", "10.9.8.254:14600")
    serial = "radio: {kind: serial}\nsensing: {sources: ['serial:///dev/ttyUSB1:921600']}"
    built(tmp_path, f"drones: [1, 2]\n{serial}\nstation: {{device: /dev/ttyUSB7}}")
    assert load_vehicle(out / "drone-1/vehicle.yaml").link.profile == "low_rate"
    assert load_station(out / "station").link.serial == "/dev/ttyUSB7"


def test_each_folder_holds_the_plans_that_it_names(tmp_path):
    (tmp_path / "mine.txt").write_text(PLAN.format(47.4003))
    text = "drones: [1]\nstation: {plan: mine.txt}\ntarget: {path: route, plan: mine.txt}"
    moved = built(tmp_path, text).rename(tmp_path / "elsewhere")
    (tmp_path / "mine.txt").unlink()
    assert load_station(moved / "station").plan.read_text() == PLAN.format(47.4003)
    route = load_vehicle(moved / "drone-1/vehicle.yaml").target.route
    assert route.waypoints[0].place_deg == (47.4003, 8.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drones: 6", "line 2: drones: expected a list of ids"),
        ("drones: [1, 2, 1]", "id 1 is listed 2 times"),
        ("drones: [254]", "less than 254"),
        ("drones: [{id: 1, flock: {height_m: 9}}]", "drones.0.flock: unknown key"),
        ("drones: [1]\nsystem_id: 1", "this is one drone's file"),
        (
            "drones: [1]\nlink: {listen: '10.0.0.1:5'}",
            "link.listen: the build sets this from radio",
        ),
        ("drones: [1]\nradio: {interface: 'a; reboot'}", "expected an interface's name"),
        ("drones: [1]\nradio: {mesh_id: '$(reboot)'}", "radio.mesh_id"),
        ("drones: [1]\nradio: {network: 10.0.0.300/24}", "radio.network"),
        ("drones: [1]\nradio: {kind: own}", "set sensing.sources"),
        ("drones: [1]\npx4: {MAV_SYS_ID: 3}", "set from each drone's id"),
        ("drones: [1]\npx4: {GF_ACTION: hold}", "expected a number"),
        ("drones: [1]\npx4: {GF_ACTION: 2.5}", "GF_ACTION"),
        ("drones: [1]\npx4: {COM_OBL_RC_ACT: 0}", "COM_OBL_RC_ACT"),
        ("drones: [1, 2]\npx4: {RTL_RETURN_ALT: 50}", "would return at 50 and 50 m"),
        ("drones: [1]\nflock: {k_avoid: 1}", "settle drones"),
        ("drones: [1]\ntarget: {system_id: 1}", "another system"),
        ("drones: [1, 2]\ntarget: {path: line}\nmission: {start: pilot}", "mission.start"),
        ("drones: [1]\nstation: {plan: nowhere.plan}", "nowhere.plan"),
        ("drones: [1]\nstation: {plan: far.txt}", "fence"),
        (f"drones: {list(range(1, 14))}\nradio: {{unicast: true}}", "of the channel"),
    ],
)
def test_a_fleet_that_could_not_fly_is_refused_before_anything_is_written(
    text, message, tmp_path, capsys
):
    (tmp_path / "far.txt").write_text(PLAN.format(47.5))
    assert not built(tmp_path, text, status=2).exists()
    assert message in capsys.readouterr().err


def test_the_wheel_runs_with_no_checkout(own_wheel, tmp_path):
    zipfile.ZipFile(io.BytesIO(own_wheel.content)).extractall("site")
    script = (
        "from ground_station.fleet import starter, wheel\n"
        "import pathlib, sys\n"
        "assert pathlib.Path(wheel.__file__).is_relative_to(pathlib.Path.cwd())\n"
        "starter.write_fleet_file(pathlib.Path('fleet.yaml'), starter.Choices(2))\n"
        "sys.stdout.buffer.write(wheel.own_wheel().content)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    again = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert again.stdout == own_wheel.content, again.stderr.decode()


def test_keys_that_lie_in_a_checkout_stay_out_of_the_wheel(tmp_path, monkeypatch):
    generate_keys(tmp_path / "package" / "keys")
    (tmp_path / "package" / "code.py").touch()
    monkeypatch.setattr(wheel, "files", lambda _: tmp_path / "package")
    names = zipfile.ZipFile(io.BytesIO(wheel.own_wheel().content)).namelist()
    assert "onboard/code.py" in names
    assert not [name for name in names if "keys" in name]


def test_a_plugin_beside_the_fleet_file_goes_to_the_drones_that_name_it(tmp_path, capsys):
    for name in ("law", "nose"):
        (tmp_path / f"{name}.py").write_text(f"# {name}")
    text = "drones: [1, {id: 2, sensing: {scorers: ['nose:Nose']}}]\n"
    out = built(tmp_path, text + "flock: {controller: 'law:Law'}")
    carried = {str(path): content for path, content in contents(out, "*.py").items()}
    assert carried == {
        "drone-1/law.py": b"# law",
        "drone-2/law.py": b"# law",
        "drone-2/nose.py": b"# nose",
    }
    assert "Caution: flock.controller" not in capsys.readouterr().err
    assert list(map(str, contents(built(tmp_path, text), "*.py"))) == ["drone-2/nose.py"]


@pytest.mark.parametrize("name", ["absent:Law", "package.module:Law"])
def test_a_plugin_that_is_not_carried_is_a_caution(name, tmp_path, capsys):
    built(tmp_path, f"drones: [1, 2]\nflock: {{controller: '{name}'}}")
    assert capsys.readouterr().err.count(f"{name} is not in the drones' folders") == 1


def test_a_plugin_that_python_would_hide_is_refused(tmp_path, capsys):
    (tmp_path / "queue.py").write_text("")
    out = built(tmp_path, "drones: [1]\nflock: {controller: 'queue:Law'}", status=2)
    assert ("rename queue.py" in capsys.readouterr().err, out.exists()) == (True, False)


@pytest.mark.parametrize("taken_away", [False, True])
@pytest.mark.parametrize("names", [["fleet.key"], ["operator.key", "operator.pub"]])
def test_a_swapped_station_key_is_refused_and_reaches_no_drone(names, taken_away, tmp_path, capsys):
    out = built(tmp_path, "drones: [1]")
    generate_keys(tmp_path / "others")
    for name in names:
        shutil.copy(tmp_path / "others" / name, out / "station")
    if taken_away:
        shutil.rmtree(out / "drone-1")
    before = contents(out)
    assert contents(built(tmp_path, "drones: [1]", status=2)) == before
    assert "is not the same key as" in capsys.readouterr().err


def test_the_wrong_keys_are_not_adopted_for_drones_that_have_others(tmp_path):
    shutil.rmtree(built(tmp_path, "drones: [1]") / "station")
    generate_keys(tmp_path / "others")
    assert not (built(tmp_path, "drones: [1]", "--keys=others", status=2) / "station").exists()


def test_a_station_key_that_was_only_saved_again_is_the_same_key(tmp_path):
    key = built(tmp_path, "drones: [1]") / "station/fleet.key"
    key.write_text(key.read_text(), "utf-16", newline="\r\n")
    built(tmp_path, "drones: [1]")


def test_a_build_that_is_cut_short_at_any_step_can_be_run_again(tmp_path):
    for steps in count():
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        if not killed_after(steps, lambda: built(tmp_path, "drones: [1]")):
            break
        left = {path: path.read_bytes() for path in tmp_path.glob("out/*/[!.]*.key")}
        out = built(tmp_path, "drones: [1]")
        assert {path: path.read_bytes() for path in left} == left
        assert (out / "drone-1/fleet.key").read_bytes() == (out / "station/fleet.key").read_bytes()
        assert not list(out.rglob("*.edited"))
    assert steps > 10


def test_a_full_disk_leaves_the_last_build_as_it_was(tmp_path, capsys):
    before = contents(built(tmp_path))
    with disk_full_after(2):
        out = built(tmp_path, "drones: [1, 2, 3]\nflock: {height_m: 25}", status=2)
    assert "vehicle.yaml: cannot build there: No space left" in capsys.readouterr().err
    assert contents(out) == before


def test_init_leaves_no_file_on_a_full_disk(tmp_path):
    with disk_full_after(0):
        assert main(["fleet", "init", "fleet.yaml"]) == 2
    assert not list(tmp_path.iterdir())


def test_a_build_revokes_replaced_and_retired_keys_and_no_others(tmp_path, capsys):
    out = built(tmp_path)
    old = {k: read_own_key(out / f"drone-{k}/drone.key") for k in (1, 2, 3)}
    first = (out / "drone-1/members.list").read_bytes()
    assert (built(tmp_path) / "drone-1/members.list").read_bytes() == first
    (out / "drone-2/drone.key").rename("lost.key")
    built(tmp_path, "drones: [1, 2]")
    assert main(["enrol", "guest.key", "--id", "9", "--keys", "out/station"]) == 0
    installation = read_installation(out / "drone-1/vehicle.yaml", make_key=False).complete()
    members = Members(installation.keys.operator, installation.memory().members)
    new = {2: read_own_key(out / "drone-2/drone.key"), 9: read_own_key(Path("guest.key"))}
    revoked = [members.has_revoked(k, key.enrolment[0]) for k, key in (*old.items(), *new.items())]
    assert revoked == [False, True, True, False, False]

    shutil.copy("lost.key", out / "drone-2/drone.key")
    built(tmp_path, "drones: [1, 2]", status=2)
    assert "replaced by a later key" in capsys.readouterr().err


@pytest.mark.parametrize("kept", [0, 19, 40, -3])
def test_a_damaged_list_of_members_is_named(kept, tmp_path):
    path = built(tmp_path) / "drone-1/members.list"
    path.write_bytes(path.read_bytes()[:kept])
    (error,) = read_installation(path.with_name("vehicle.yaml"), make_key=False).errors
    assert error.startswith(f"{path}: ")
