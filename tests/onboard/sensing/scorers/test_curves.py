import math

import numpy as np
import pytest

from onboard.sensing import Measurement, Observer, SensingSettings
from onboard.sensing.offline import Receiver


def last_verdicts(measurements):
    return {row.identity: row.trusted for row in Receiver(SensingSettings()).rows(measurements)}


@pytest.mark.parametrize(
    ("field", "scale", "added"), [("range_m", 1, 0), ("range_m", 1, 1), ("bearing_deg", 40, 0)]
)
def test_a_ghost_that_alternates_with_its_moving_spawner_is_caught(field, scale, added):
    rng, measurements = np.random.default_rng(0), []
    for k in range(150):
        time_s = k * 0.11
        for name, pace in ("1", 0.5), ("2", 0.3), ("3" if k % 2 else "ghost", 0.4):
            value = scale * (8 + 4 * math.sin(pace * time_s) + rng.normal(0, 0.02))
            value = (value + added * (name == "ghost")) % 360
            measurements.append(Measurement(1.7e9 + time_s, name, **{field: value}))
    assert last_verdicts(measurements) == {"1": True, "2": True, "3": False, "ghost": False}


def test_drones_that_stand_still_are_not_taken_for_one_with_an_offset():
    rng = np.random.default_rng(0)
    measurements = [
        Measurement(k / 7, str(i), range_m=rng.normal(3 + i, 0.03))
        for k in range(140)
        for i in range(1, 4)
    ]
    assert all(last_verdicts(measurements).values())


def test_the_slow_variation_of_a_real_link_does_not_make_an_honest_claim_look_false():
    """13 dB that lasts 24 s is the most that air-to-ground flights have shown."""
    rng, ids = np.random.default_rng(0), list(range(1, 21))
    observer = Observer(SensingSettings(rssi_at_1m_dbm=-25))
    slow_db, kept, misplaced = rng.normal(0, 13, 20), math.exp(-0.25 / 24), 0
    for k in range(720):
        slow_db = kept * slow_db + rng.normal(0, 13 * math.sqrt(1 - kept**2), 20)
        levels_dbm = (-54 + slow_db + rng.normal(0, 3, 20)).tolist()
        heard = [Measurement(k / 4, str(i), dbm) for i, dbm in zip(ids, levels_dbm, strict=True)]
        observer.observe(k / 4, heard, ids, [(20, 0, 0)] * 20)
        misplaced += len(observer.misplaced)
    assert misplaced / (720 * 20) < 0.02
    observer.observe(180, heard, ids, [(20_000, 0, 0)] * 20)
    assert len(observer.misplaced) > 10
