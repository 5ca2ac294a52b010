"""Linux's own Wi-Fi stack, with simulated radios, in QEMU. `make test-wifi` runs this.

The guest's clock counts instructions, so no result depends on how fast this computer is.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from crowdvet.cli import main

HERE = Path(__file__).parent
IMAGE = os.environ.get("CROWDVET_WIFI")
pytestmark = pytest.mark.skipif(not IMAGE, reason="`make test-wifi` runs this")


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    work = tmp_path_factory.mktemp("wifi")
    assert main(["fleet", "init", f"{work}/fleet.yaml", "--drones=3", "--country=CH"]) == 0
    assert main(["fleet", "build", f"{work}/fleet.yaml", f"--out={work}/built"]) == 0
    python = shlex.join([sys.executable, str(HERE / "guest.py")])
    (work / "run.sh").write_text(
        f"HOME=/run OPENBLAS_NUM_THREADS=1 {python}; cp /run/*.log /run/work"
    )
    share = "local,security_model=none,multidevs=remap,mount_tag="
    command = [
        *("qemu-system-x86_64", "-m", "1536", "-cpu", "Nehalem", "-icount", "shift=0,sleep=off"),
        *("-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot"),
        *("-kernel", f"{IMAGE}/kernel", "-initrd", f"{IMAGE}/initramfs"),
        *("-append", "console=ttyS0 quiet panic=-1 mitigations=off"),
        *("-virtfs", f"{share}root,path=/,readonly=on", "-virtfs", f"{share}work,path={work}"),
    ]
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True, timeout=3000)
    logs = {path.stem: path.read_text() for path in work.glob("drone-*.log")}
    return json.loads((work / "seen.json").read_text()) | logs


def test_three_drones_come_to_trust_each_other(seen):
    assert seen["trust_s"] is not None, seen["drone-1"]


def test_a_sleeping_peer_stalls_linuxs_own_mesh_and_not_the_fleets(seen):
    assert seen["gap_with_linuxs_beacon_s"] > 1.5
    assert seen["sleeper_s"] is not None
    assert max(seen["gap_s"], seen["gap_in_adhoc_s"]) < 0.3
    assert seen["trust_beside_the_sleeper"]


def test_they_recover_when_a_radio_is_removed_and_returns(seen):
    assert seen["missed_s"] is not None
    assert seen["recovery_s"] is not None, seen["drone-3"]


def test_the_power_varies_during_a_drill_and_is_full_again_afterwards(seen):
    assert {8, 14, 20} <= set(seen["drill_powers"])
    assert seen["power_after_the_drill"] == 20
