"""Runs a drone's install command under a prefix, with a pip that only writes down its orders."""

import shutil
import subprocess
from contextlib import closing

import pytest

from crowdvet.cli import main
from onboard.base.geo import ZERO, Origin
from onboard.flight.vehicle import Request
from onboard.host.installation import load_vehicle
from onboard.host.keys import read_own_key
from sitl.realtime.standin import StandIn
from tests.fleet import ORIGIN


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    assert main(["fleet", "init", str(folder / "fleet.yaml"), "--drones=2"]) == 0
    text = (folder / "fleet.yaml").read_text()
    (folder / "fleet.yaml").write_text(text.replace("# controller:", "controller:"))
    (folder / "formation.py").write_text("print('my own law')")
    assert main(["fleet", "build", str(folder / "fleet.yaml"), f"--out={folder / 'out'}"]) == 0
    return folder / "out"


@pytest.fixture
def stick(out, tmp_path):
    return shutil.copytree(out / "drone-2", tmp_path / "usb stick" / "drone-2")


@pytest.fixture
def root(tmp_path, fresh_root):
    return fresh_root(tmp_path / "root")


def install(folder, root):
    command = ["sh", folder / "install.sh", "--prefix", root]
    return subprocess.run(command, capture_output=True, text=True)


def test_it_installs_the_folders_own_wheel_and_every_file_that_the_service_reads(stick, root):
    done = install(stick, root)
    assert done.returncode == 0, done.stderr
    asked_for = (root / "opt/crowdvet/bin/pip.log").read_text().splitlines()
    assert set(asked_for) == {str(wheel) for wheel in stick.glob("*.whl")}
    shutil.rmtree(stick)
    vehicle = load_vehicle(root / "etc/crowdvet/vehicle.yaml")
    assert read_own_key(vehicle.link.own_key_file).enrolment
    assert vehicle.autopilot.params_file.is_file()
    assert {path.stat().st_mode & 0o777 for path in (root / "etc/crowdvet").iterdir()} == {0o640}
    for unit in ("crowdvet.service", "crowdvet-radio.service"):
        words = (root / "etc/systemd/system" / unit).read_text().split()
        named = [word for word in words if word.startswith("/etc/crowdvet/")]
        assert named
        assert all((root / name[1:]).is_file() for name in named)


def test_the_installed_python_imports_the_fleets_own_controller(stick, root):
    install(stick, root)
    shutil.rmtree(stick)
    command = [root / "opt/crowdvet/bin/python", "-I", "-c", "import formation"]
    assert subprocess.check_output(command, text=True) == "my own law\n"


def test_an_update_keeps_what_it_replaces(stick, root):
    install(stick, root)
    (root / "etc/crowdvet/vehicle.yaml").write_text("tuned at the field")
    assert "vehicle.yaml.previous" in install(stick, root).stdout
    assert (root / "etc/crowdvet/vehicle.yaml.previous").read_text() == "tuned at the field"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "drone.key").unlink(), "drone.key"),
        (lambda folder: next(folder.glob("*.whl")).write_bytes(b"PK"), "damaged"),
    ],
)
def test_a_bad_copy_installs_nothing(damage, message, stick, root):
    damage(stick)
    done = install(stick, root)
    assert (done.returncode, message in done.stderr) == (1, True)
    assert not (root / "etc").exists()


def test_with_no_service_running_px4_is_asked_whether_it_is_armed(stick, root):
    install(stick, root)
    settings = root / "etc/crowdvet/vehicle.yaml"
    with closing(StandIn(2, Origin(**ORIGIN), ZERO)) as standin:
        settings.write_text(text := f"autopilot: {{url: 'udpout://127.0.0.1:{standin.port}'}}")
        standin.model.request(Request.ARM)
        done = install(stick, root)
    assert (done.returncode, "the drone is armed" in done.stderr) == (3, True)
    assert settings.read_text() == text


def test_a_service_that_writes_no_log_is_not_taken_for_disarmed(stick, root):
    install(stick, root)
    command = [root / "opt/crowdvet/bin/python", stick / "is-armed", root, "running"]
    assert subprocess.run(command).returncode == 4
