import numpy as np
import pytest

from sitl.world.dynamics import Airframe

# North velocity of PX4's SIH quadrotor after a step in the offboard setpoint, in m/s.
TIMES_S = [0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 3.9]
MEASURED = {
    (2,): [0.03, 0.08, 0.29, 0.70, 1.11, 1.29, 1.44, 1.50, 1.51, 1.51],
    (4.5,): [0.08, 0.22, 0.57, 1.40, 2.30, 2.80, 3.23, 3.36, 3.51, 3.64],
    (4.5, -4.5): [3.66, 3.56, 3.21, 1.59, -0.16, -1.32, -2.37, -2.73, -3.05, -3.22],
}


@pytest.mark.parametrize(("steps_mps", "measured_mps"), MEASURED.items())
def test_the_model_follows_px4s_step_response(steps_mps, measured_mps):
    airframe = Airframe((0, 0, -10))
    for step_mps in steps_mps:
        speeds_mps = []
        for _ in range(80):
            airframe.advance((step_mps, 0, 0), 0.05)
            speeds_mps.append(airframe.velocity_ned_mps[0])
    modelled_mps = np.interp(TIMES_S, 0.05 * np.arange(1, 81), speeds_mps)
    assert modelled_mps == pytest.approx(measured_mps, abs=0.35)
    assert np.sqrt(np.mean((modelled_mps - measured_mps) ** 2)) < 0.17
