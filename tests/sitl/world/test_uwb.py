import numpy as np
import pytest

from onboard.sensing.recording import Recording
from sitl.relabel import RANGE_ATTACKS, measure
from sitl.scenario.observations import UwbSettings
from sitl.world.uwb import UwbModel
from tests.onboard.sensing.samples import capture


def test_a_ghost_has_its_spawners_range_plus_a_constant_at_moments_of_its_own():
    model = UwbModel(UwbSettings(vary_range_m=5), 2, np.random.default_rng(0))
    positions, frames = np.array([[0.0, 0, 0], [20, 0, 0]]), (np.array([1, 1]), np.array([2, 9]))
    spawner, ghost = np.array(
        [model.measure(k / 20, positions, *frames)[:, 0] for k in range(2000)]
    ).T
    assert np.isfinite(spawner).mean() == pytest.approx(0.45, abs=0.03)
    assert np.nanmedian(spawner) == pytest.approx(20.2, abs=0.3)
    added_m = np.nanmedian(ghost.reshape(20, -1), 1) - np.nanmedian(spawner.reshape(20, -1), 1)
    assert 0.1 < added_m.min() < added_m.max() < min(added_m.min() + 0.15, 5)


def test_a_ghost_that_adds_a_metre_is_caught_in_a_run_that_was_not_tuned_on():
    recording = Recording(capture("uwb-outdoor/los_b_3.csv"))
    summary = measure(
        [[each for each in recording if each.time_s < 60]],
        RANGE_ATTACKS["Range, ghost alternates and adds 1 m"],
    )
    assert summary.fake.untrusted_share >= 0.75
    assert summary.honest.untrusted_share <= 0.03
