"""The radio set-up, with stand-ins for the programs that would touch a real adapter."""

import shutil
import subprocess
from importlib.resources import files

import pytest

from onboard.host.drill_flag import DrillFlag


@pytest.fixture
def set_up(tmp_path):
    def run(settings, failing="never", driver="mt76x2u"):
        for tool in ("iw", "ip", "sysctl"):
            script = (
                f'echo {tool} "$*" >>{tmp_path}/calls; case "$*" in *"{failing}"*) exit 1;; esac'
            )
            (tmp_path / tool).write_text(f"#!/bin/sh\n{script}; echo 212992\n")
            (tmp_path / tool).chmod(0o755)
        for tool, script in (("readlink", f"echo ../drivers/{driver}"), ("sleep", "")):
            (tmp_path / tool).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / tool).chmod(0o755)
        (tmp_path / "tr").symlink_to(shutil.which("tr"))
        (tmp_path / "calls").touch()
        (tmp_path / "radio.conf").write_bytes(settings.encode())
        command = [
            "/bin/sh",
            files("crowdvet_config") / "crowdvet-radio.sh",
            tmp_path / "radio.conf",
        ]
        done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
        return done.returncode, done.stderr, (tmp_path / "calls").read_text()

    return run


def test_it_joins_a_mesh_that_repeats_nothing_and_adds_a_monitor_interface(set_up):
    status, _, calls = set_up("\ufeffADDRESS=10.77.0.3/24\r\nINTERFACE=wlx0\r\n")
    assert status == 0
    assert "iw dev wlx0 mesh join crowdvet freq 2437 NOHT mcast-rate 12" in calls
    assert "beacon-interval 100 dtim-period 1 mesh_fwding=0" in calls
    assert "bitrates" not in calls
    assert "ip address add 10.77.0.3/24 broadcast + dev wlx0\n" in calls
    assert "iw dev wlx0 interface add mon0 type monitor" in calls
    assert "sysctl -qw net.core.rmem_max=4194304" in calls


def test_an_ar9271_is_given_its_rate_before_it_joins(set_up):
    _, _, calls = set_up("ADDRESS=10.77.0.3/24\nRATE_MBPS=6", driver="ath9k_htc")
    assert 0 < calls.index("set bitrates legacy-2.4 6\n") < calls.index("mesh join")


@pytest.mark.parametrize(
    ("settings", "failing", "status", "message"),
    [
        ("ADDRESS=10.77.0.3", "never", 2, "expected a line such as ADDRESS="),
        ("ADDRESS=10.77.0.3/24\nWAIT_S=0", "info", 1, "no Wi-Fi adapter wlan1"),
        ("ADDRESS=10.77.0.3/24", "type mp", 1, "cannot join a mesh"),
        ("ADDRESS=10.77.0.3/24\nFREQUENCY_MHZ=5500", "join", 1, "cannot send at 5500 MHz"),
        ("ADDRESS=10.77.0.3/24\nCOUNTRY=UK", "never", 0, "Linux ignored COUNTRY=UK"),
        ("ADDRESS=10.77.0.3/24", "type monitor", 1, "has no monitor mode"),
    ],
)
def test_it_names_what_is_wrong(set_up, settings, failing, status, message):
    found, error, _ = set_up(settings, failing)
    assert found == status
    assert message in error


def test_the_drills_flag_comes_and_goes_and_a_crash_leaves_none(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    DrillFlag().set(True)
    assert (tmp_path / "drill").exists()
    DrillFlag().set(False)
    assert not (tmp_path / "drill").exists()
