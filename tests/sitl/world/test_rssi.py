import numpy as np
import pytest

from sitl.runs.simulation import simulate
from sitl.scenario import Scenario
from sitl.scenario.observations import RssiSettings
from sitl.world.rssi import RssiModel

QUIET = {"shadowing_db": 0, "antenna_db": 0, "rician_k_db": 40, "rician_spread_db": 0}
QUIET |= {"asymmetry_db": 0, "compression_slope": 1}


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


def everyone_to_everyone(settings, positions, rounds=1, attitudes_deg=None):
    """dBm by round, sender and receiver."""
    model = RssiModel(RssiSettings(**QUIET | settings), len(positions), np.random.default_rng(0))
    senders, attitudes = np.arange(len(positions)), attitudes_deg and np.radians(attitudes_deg)
    frames = np.array(positions, float), senders, senders + 1, attitudes
    return np.array([model.arriving_dbm(0, *frames) for _ in range(rounds)])


def test_links_differ_in_scatter_and_by_direction_as_recorded_ones_do():
    real = RssiSettings().model_dump(include={"rician_k_db", "rician_spread_db", "asymmetry_db"})
    dbm = everyone_to_everyone(real, np.outer(range(60), [5, 0, 0]), rounds=100)
    assert np.percentile(dbm.std(axis=0), [2, 50, 98]) == pytest.approx([0.75, 2, 4.7], rel=0.15)
    assert (dbm.mean(axis=0) - dbm.mean(axis=0).T).std() == pytest.approx(5.7, rel=0.15)


def test_loss_follows_the_signal():
    model = RssiModel(RssiSettings(noise_floor_dbm=-90), 2, np.random.default_rng(0))
    arrived = model.decoded(np.tile([-110, -89, -86.5, -83, -60], (4000, 1))).mean(axis=0)
    assert arrived == pytest.approx([0, 0.21, 0.58, 0.97, 1], abs=0.05)


def test_receivers_compress_only_strong_signals():
    heard = heard_at_first([0, 1, 100], [1, 2], [2, 3], compression_slope=0.6)
    assert heard.tolist() == [[-35, -67]]


def test_an_antenna_turns_with_its_airframe():
    def heard(place, yaw_deg):
        attitudes = [[0, 0, yaw_deg]] * 2
        return everyone_to_everyone({"antenna_db": 4}, [[0, 0, 0], place], 1, attitudes)[0, 0, 1]

    assert heard([0, 10, 0], 90) == pytest.approx(heard([10, 0, 0], 0))
    assert np.ptp([heard([10, 0, 0], yaw_deg) for yaw_deg in range(0, 360, 30)]) > 6


@pytest.mark.parametrize(
    ("attitude_deg", "mast"),
    [([0, 0, 0], [0, 0, -1]), ([45, 0, 0], [0, 1, -1]), ([0, -45, 90], [0, 1, -1])],
)
def test_the_null_leans_with_the_airframe(attitude_deg, mast):
    places = [[0, 0, 0], 10 * np.array(mast) / np.linalg.norm(mast)]
    dbm = everyone_to_everyone({"null_db": 12}, places, 1, [attitude_deg] * 2)[0, 0, 1]
    assert dbm == pytest.approx(-46 - 2 * 12, abs=0.3)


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
