import numpy as np
import pytest

from sitl.runs.simulation import simulate
from sitl.scenario import Scenario
from sitl.scenario.observations import RssiSettings
from sitl.world.rssi import RssiModel

QUIET = {"shadowing_db": 0, "antenna_db": 0, "rician_k_db": 40}


def heard_at_first(north_m, senders, identities, times_s=(0,), seed=0, **settings):
    """dBm by time and frame, at the first of some drones in a line."""
    model = RssiModel(RssiSettings(**QUIET | settings), len(north_m), np.random.default_rng(seed))
    positions = np.outer(north_m, [1.0, 0, 0])
    frames = np.array(senders), np.array(identities)
    return np.array([model.measure(time_s, positions, *frames)[:, 0] for time_s in times_s])


def test_the_signal_falls_by_the_path_loss_exponent():
    assert heard_at_first([0, 1, 10, 100], [1, 2, 3], [2, 3, 4]).tolist() == [[-25, -46, -67]]


def test_a_ghost_has_its_spawners_signal_unless_the_power_is_varied():
    frames = [0, 10], [1] * 21, [2, *range(20, 40)]
    assert np.ptp(heard_at_first(*frames)) == 0
    spawner, *ghosts = heard_at_first(*frames, vary_power_db=10)[0]
    assert spawner == -46
    assert 12 < np.ptp(ghosts) <= 20


def test_fading_is_independent_for_each_packet():
    dbm = heard_at_first([0, 10], [1, 1], [2, 20], range(2000), rician_k_db=10)
    assert dbm.std() == pytest.approx(2.0, abs=0.2)
    assert abs(np.corrcoef(dbm.T)[0, 1]) < 0.1


def test_shadowing_is_correlated_in_time_and_space():
    line = [0, 200, 201, -200], [1, 2, 3], [2, 3, 4], (0, 0.5, 60)
    dbm = np.array([heard_at_first(*line, seed=seed, shadowing_db=6) for seed in range(500)])
    assert dbm[:, 0, 0].std() == pytest.approx(6, rel=0.15)
    with_first = np.corrcoef(dbm.reshape(500, 9).T)[0].reshape(3, 3)
    assert with_first[0] == pytest.approx([1, np.exp(-1 / 10), 0], abs=0.12)
    assert with_first[:, 0] == pytest.approx([1, np.exp(-0.5 / 5), 0], abs=0.12)


def test_antennas_bias_each_link_for_good():
    dbm = np.array(
        [heard_at_first([0, 10], [1], [2], (0, 60), seed, antenna_db=2) for seed in range(300)]
    )
    assert dbm[:, 0].std() == pytest.approx(4, rel=0.15)
    assert np.abs(dbm[:, 0] - dbm[:, 1]).max() <= 1


@pytest.mark.parametrize("vary_power_db", [0, 10])
def test_the_flock_holds_its_target_on_rssi_alone(vary_power_db):
    observations = {"model": "rssi", "vary_power_db": vary_power_db}
    scenario = {"duration_s": 10, "attack": {"start_s": 3}, "observations": observations}
    summary = simulate(Scenario.model_validate(scenario))
    assert summary["max_error_m"] < 3
    assert summary["honest_gap_m"] > 2
    assert summary["ghosts_trusted"] == 0
    if not vary_power_db:
        assert summary["detection_s"] < 3
