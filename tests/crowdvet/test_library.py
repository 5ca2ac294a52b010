"""The front door: `import crowdvet`."""

import ast
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import crowdvet
from tests.fleet import ORIGIN, UNIX_S

ROOT = Path(__file__).parents[2]
OWN_NAMES = {
    *("Air", "Attacker", "Body", "Controller", "View", "run_scenario"),
    *("Findings", "Neighbour", "OwnState", "Place", "Vetting"),
    *("InputError", "Recording", "Rule", "RunError", "open_sources"),
}
TINY = {"drones": 4, "duration_s": 3, "attack.spawners": 1, "attack.start_s": 1}


def python(program):
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True, cwd=ROOT
    ).stdout


def test_the_public_names_are_these_and_no_others():
    released = json.loads((ROOT / "tests/promises/release-0.1/python.json").read_text())
    expected = OWN_NAMES | {name.rpartition(".")[2] for name in released}
    assert set(crowdvet.__all__) == set(dir(crowdvet)) == expected
    with pytest.raises(AttributeError, match="no attribute 'Agent'"):
        _ = crowdvet.Agent


def test_each_name_is_the_object_that_type_checkers_are_shown():
    tree = ast.parse(Path(crowdvet.__file__).read_text())
    guarded = next(node for node in tree.body if isinstance(node, ast.If))
    shown = {}
    exec(compile(ast.Module(guarded.body, []), "crowdvet", "exec"), {}, shown)
    assert shown == {name: getattr(crowdvet, name) for name in crowdvet.__all__}


def test_each_name_is_documented():
    page = (ROOT / "docs/reference/library.md").read_text()
    assert [name for name in crowdvet.__all__ if f"`{name}" not in page] == []


def test_importing_it_loads_nothing_else():
    loaded = python("import sys, crowdvet; print(*sys.modules)").split()
    assert not {"numpy", "pydantic", "onboard", "sitl"} & set(loaded)


def test_it_works_without_any_extra_and_without_mavsdk():
    absent = ["aiohttp", "distributed", "matplotlib", "mavsdk", "networkx", "rich", "scipy"]
    program = f"import sys; sys.modules.update(dict.fromkeys({absent}))\nfrom crowdvet import *\n"
    assert python(program + f"print(run_scenario('sybil', {TINY})['spawners'])").startswith("[")


def test_the_build_lists_every_package_and_bundled_file():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {
        package: ROOT.joinpath(setup["package-dir"][top], *rest)
        for package in setup["packages"]
        for top, *rest in [package.split(".")]
    }
    shipped = {
        path
        for package, folder in folders.items()
        for pattern in [
            "*.py",
            *setup["package-data"]["*"],
            *setup["package-data"].get(package, []),
        ]
        for path in folder.glob(pattern)
    }
    present = {
        path
        for top in setup["package-dir"].values()
        for path in (ROOT / top).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    assert sorted(str(path.relative_to(ROOT)) for path in present - shipped) == []


class Silent(crowdvet.Attacker):
    def act(self, air):
        pass


def test_a_scenario_takes_python_values_and_classes(tmp_path):
    with_ghosts = crowdvet.run_scenario("sybil", TINY | {"radio.loss": 1e-5}, defence="none")
    assert with_ghosts["ghosts_trusted"] == 5
    changes = TINY | {"attack.plugin": Silent}
    without = crowdvet.run_scenario("sybil", changes, defence="none", out=tmp_path)
    assert without["ghosts_trusted"] == 0
    assert json.loads((tmp_path / "summary.json").read_text()) == without


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"scenario": "absent"}, "no such file, nor a bundled scenario"),
        ({"overrides": {"radio.los": 0.1}}, r"radio\.los"),
        ({"overrides": {"attack.plugin": Silent()}}, "a scenario cannot hold"),
        ({"seed": -1}, "seed: expected"),
        ({"defence": "luck"}, "defence: expected crowd"),
    ],
)
def test_a_bad_argument_is_named(arguments, reason):
    with pytest.raises(crowdvet.InputError, match=reason):
        crowdvet.run_scenario(**{"scenario": "sybil"} | arguments)


def vetting(folder, system_id):
    settings = {"system_id": system_id, "origin": ORIGIN, "storage": {"folder": str(system_id)}}
    (folder / "vehicle.yaml").write_text(json.dumps(settings))
    return crowdvet.Vetting(folder / "vehicle.yaml")


def fly(drones, rounds, fake=()):
    """Each hears all the others. Returns each one's last findings."""
    sent, found = {}, {}
    for number in rounds:
        time_s, heard = number / 20, dict(sent)
        for k, drone in drones.items():
            own = crowdvet.OwnState(47.4 + k * 5e-5, 8.5, 415, [0, 0, 0])
            others = {sender: datagram for sender, datagram in heard.items() if sender != k}
            scores = [crowdvet.Measurement(time_s, j, score=float(j not in fake)) for j in others]
            found[k], sent[k] = drone.step(
                own, others.values(), scores, time_s=time_s, unix_s=UNIX_S + time_s
            )
    return found


def test_drones_that_only_vet_find_each_other_and_leave_out_the_fake(tmp_path):
    drones = {k: vetting(tmp_path, k) for k in (1, 2, 3, 4)}
    found = fly(drones, range(60), fake={4})[1]
    assert [each.id for each in found.neighbours] == [2, 3, 4]
    assert [each.id for each in found.trusted] == [2, 3]
    assert found.graph == {1: (2, 3), 2: (1, 3), 3: (1, 2)}
    assert found.trusted[0].latitude_deg == pytest.approx(47.4001, abs=1e-7)


def test_saved_keys_keep_an_impostor_out_after_a_restart(tmp_path):
    drones = {k: vetting(tmp_path, k) for k in (1, 2, 3)}
    fly(drones, range(60))
    drones[1].save()
    (tmp_path / "elsewhere").mkdir()
    drones |= {1: vetting(tmp_path, 1), 2: vetting(tmp_path / "elsewhere", 2)}
    assert [each.id for each in fly(drones, range(80, 140))[1].trusted] == [3]


def test_junk_and_an_unknown_position_do_not_stop_a_round(tmp_path):
    drone = vetting(tmp_path, 1)
    junk = [crowdvet.Measurement(0, "x", rssi_dbm=float("nan"))]
    for own in (None, crowdvet.OwnState(float("nan"), 8.5, 400)):
        found, _ = drone.step(own, [b"\xfd junk", bytearray(9)], junk)
        assert (found.own, found.neighbours) == (None, ())
    with pytest.raises(crowdvet.InputError, match="time_s went back"):
        drone.step(None, [], [], time_s=-1)
    with pytest.raises(crowdvet.InputError, match="finite clocks"):
        drone.step(None, [], [], unix_s=float("nan"))
