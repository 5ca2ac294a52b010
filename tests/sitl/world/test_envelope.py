import json

import pytest

from crowdvet.cli import main
from sitl.scenario import bundled, load_scenario
from sitl.world.envelope import beyond_the_model


@pytest.mark.parametrize("name", bundled())
def test_the_bundled_scenarios_are_within_the_model(name):
    assert not list(beyond_the_model(load_scenario(name)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["limits.speed_mps=13", "vehicle.max_speed_mps=12"], "cuts every setpoint"),
        (["limits.speed_mps=16"], "only up to 15 m/s"),
        (["limits.climb_mps=2"], "descends at 1.5 m/s"),
        (["limits.speed_mps=12", "wind={speed_mps: 12, gust_mps: 3}"], "at 28.0 m/s"),
        (["limits.speed_mps=9", "target={path: circle, speed_mps: 6, radius_m: 3}"], "12.0 m/s²"),
    ],
)
def test_sim_says_what_the_vehicle_cannot_do_and_flies_anyway(keys, words, capsys):
    keys = ["drones=1", "attack.spawners=0", "duration_s=0.1", "hover_s=0", *keys]
    assert main(["sim", "sybil", "--json", *(f"--set={key}" for key in keys)]) == 0
    printed = capsys.readouterr()
    (note,) = [line for line in printed.err.splitlines() if line.startswith("Beyond the model")]
    assert words in note
    assert json.loads(printed.out)["drones"] == 1
