from pathlib import Path
from typing import NamedTuple

import pytest

from sitl.runs.simulation import simulate
from sitl.scenario import load_scenario


@pytest.fixture(autouse=True, scope="module")
def _private_token_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


class Attack(NamedTuple):
    log: Path
    rejected: list[int]
    trusted: list[int]


@pytest.fixture(scope="session")
def clique(tmp_path_factory):
    """`sybil` with `lies: clique`, cut short. The attack begins 5 s into the log's 9."""
    folder = tmp_path_factory.mktemp("clique")
    scenario = load_scenario("sybil", ["attack.lies=clique", "attack.start_s=2", "duration_s=6"])
    spawners = simulate(scenario, out=folder)["spawners"]
    honest = sorted(set(range(1, 14)) - set(spawners))
    return Attack(folder / "swarm.tlog", [*spawners, *range(14, 29)], honest)
