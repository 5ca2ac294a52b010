import numpy as np
import pytest

from sitl.runs.plot import plot_run, trust_shares
from sitl.runs.simulation import simulate
from sitl.scenario import load_scenario

HERE = (0.0, 0.0, 0.0)


def test_only_honest_drones_count_and_a_ghost_has_no_share_before_it_appears(tmp_path):
    before = {1: ("honest", HERE), 2: ("honest", HERE), 3: ("honest", HERE), 254: ("target", HERE)}
    after = before | {1: ("spawner", HERE), -9: ("ghost", HERE), -2: ("ghost", HERE)}
    changes = ["0,2,1,1", "0,3,1,1", "0,2,3,1", "1,1,9,1", "1,1,2,1", "1,3,1,0"]
    path = tmp_path / "trust.csv"
    path.write_text("\n".join(["time_s,observer,subject,trusted", *changes]))
    rows, shares = trust_shares(path, {0.0: before, 1.0: after})
    assert rows == [("honest", 2), ("honest", 3), ("spawner", 1), ("ghost", 9)]
    np.testing.assert_array_equal(shares, [[0, 0], [1, 1], [1, 0.5], [np.nan, 0]])


@pytest.mark.parametrize("changes", ["drones=1 attack.spawners=0", "attack.strategy=churn"])
def test_a_lone_drone_and_a_crowd_of_ghosts_are_both_drawn(changes, tmp_path):
    scenario = load_scenario("px4", ["duration_s=4", "attack.start_s=0", *changes.split()])
    simulate(scenario, out=tmp_path)
    assert plot_run(tmp_path, scenario, "").read_bytes().startswith(b"\x89PNG")
