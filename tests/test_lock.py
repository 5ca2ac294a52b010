"""CI and the drones install from `config/constraints.txt`, which `make lock` takes from uv.lock."""

import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
LOCK = (ROOT / "uv.lock").read_text()
PINS = re.findall(r"(?m)^([\w.-]+)==(\S+)", (ROOT / "config/constraints.txt").read_text())


def test_the_constraints_are_the_lock_files_versions():
    packages = tomllib.loads(LOCK)["package"]
    locked = {(each["name"], each["version"]) for each in packages if each["name"] != "crowdvet"}
    assert set(PINS) == locked


def test_every_dependency_is_locked_at_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = sum(project["optional-dependencies"].values(), project["dependencies"])
    for wanted in (each for each in map(Requirement, lines) if each.name != "crowdvet"):
        versions = [version for name, version in PINS if name == canonicalize_name(wanted.name)]
        assert versions, f"{wanted.name} is not locked; run `make lock`"
        assert all(version in wanted.specifier for version in versions)


def test_the_lock_names_only_the_public_index():
    assert set(re.findall(r"\w+://([^/]*)", LOCK)) == {"pypi.org", "files.pythonhosted.org"}
