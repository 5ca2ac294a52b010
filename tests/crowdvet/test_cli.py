import json
import os
import re
import subprocess
import sys

import pytest

from crowdvet.cli import _COMMANDS, main

EXTRAS = ["aiohttp", "distributed", "matplotlib", "networkx", "rich", "scipy"]


def on_the_base_install(*arguments):
    hide = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))"
    program = f"{hide}; from crowdvet.cli import main; sys.exit(main())"
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: crowdvet {command}" in capsys.readouterr().out


def test_a_missing_extra_says_what_to_install():
    result = on_the_base_install("sim", "sybil")
    assert result.returncode == 1
    assert "with [sim] after its name or path" in result.stderr


def test_fly_needs_no_extra():
    result = on_the_base_install("fly", "absent.yaml")
    assert result.returncode == 2
    assert result.stderr == "crowdvet: absent.yaml: No such file or directory\n"


def test_sim_names_the_spawners_and_the_way_to_the_evidence(tmp_path, capsys):
    assert main(["sim", "px4", "--set=duration_s=1", "--out", str(tmp_path)]) == 0
    (spawner,) = json.loads((tmp_path / "summary.json").read_text())["spawners"]
    printed = capsys.readouterr().out
    assert re.search(rf"Ids of the spawners.* {spawner} *\n", printed)
    assert f"crowdvet report {tmp_path / 'swarm.tlog'}" in printed


def test_sim_says_once_why_each_controller_failed(tmp_path, monkeypatch):
    (tmp_path / "typo.py").write_text(
        "import crowdvet\nclass Law(crowdvet.Controller):\n"
        "    def velocity(self, view): return view.own.place\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    changes = ["--set=flock.controller=typo:Law", "--set=duration_s=1", "--set=drones=4"]
    command = [sys.executable, "-m", "crowdvet", "sim", "px4", *changes, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["flocking_at_end"] == 0
    said = re.findall(r"Drone (\d)'s controller failed .*AttributeError.*'place'", done.stderr)
    assert said == ["1", "2", "3", "4"]


def test_enrol_says_how_a_drone_and_a_beacon_each_take_the_key(tmp_path, capsys):
    assert main(["keygen", str(tmp_path)]) == 0
    assert main(["enrol", str(tmp_path / "target.key"), "--id=254", f"--keys={tmp_path}"]) == 0
    assert re.search(r"system 254.*link.own_key_file.*--key", capsys.readouterr().out, re.S)
