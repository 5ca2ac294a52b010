import numpy as np
import pytest

from onboard.base.geo import ZERO, LocalFrame
from onboard.flight.vehicle import Mode
from sitl.scenario import Scenario
from sitl.world.autopilot_model import AutopilotModel
from sitl.world.clocks import own_clocks
from sitl.world.conditions import Conditions
from sitl.world.dynamics import Airframe
from sitl.world.faults import Faults


@pytest.mark.parametrize("mode", [Mode.HOLD, Mode.OFFBOARD])
def test_a_spoofed_drone_is_led_away_while_it_believes_that_it_hovers(mode):
    spoof = {"kind": "spoof", "at_s": 2, "for_s": 10, "size_m": 6, "towards_deg": 90, "drones": [2]}
    scenario = Scenario.model_validate({"drones": 2, "faults": [spoof]})
    frame = LocalFrame(scenario.origin)
    pilots = [AutopilotModel(frame, Airframe((0, 0, -20))) for _ in range(2)]
    conditions, easts_m = Conditions(scenario, Faults(scenario), pilots, seed=0), []
    for time_s in np.arange(500) * 0.05:
        conditions.apply(time_s, 0.05)
        for pilot in pilots:
            pilot.set_velocity(ZERO)
            if time_s == 0:
                pilot.set_mode(mode)
            pilot.advance(0.05)
        easts_m.append([pilot.airframe.position_ned_m[1] for pilot in pilots])
        honest, spoofed = (pilot.state(time_s) for pilot in pilots)
        assert abs(frame.to_ned(*spoofed.fix[1:4])[1]) < 0.5
        assert spoofed.accuracy_m == honest.accuracy_m
    expected = [[0, 0], [0, -3], [0, -6]]
    assert np.array(easts_m)[[39, 140, -1]] == pytest.approx(np.array(expected), abs=0.5)


def test_a_drone_whose_velocity_estimate_wanders_moves_while_it_reports_that_it_is_still():
    scenario = Scenario.model_validate({"drones": 8, "vehicle": {"velocity_error_mps": 0.3}})
    frame, true_mps, told_mps = LocalFrame(scenario.origin), [], []
    pilots = [AutopilotModel(frame, Airframe((0, 0, -90))) for _ in range(8)]
    conditions = Conditions(scenario, Faults(scenario), pilots, seed=0)
    for time_s in np.arange(300) * 0.1:
        conditions.apply(time_s, 0.1)
        for pilot in pilots:
            pilot.set_velocity(ZERO)
            pilot.set_mode(Mode.OFFBOARD)
            pilot.advance(0.1)
            true_mps.append(pilot.airframe.velocity_ned_mps)
            told_mps.append(pilot.state(time_s).fix.velocity_ned_mps)
    assert np.std(true_mps) == pytest.approx(0.3, abs=0.05)
    assert np.std(told_mps) < 0.15


def test_each_drone_has_its_own_phase_and_clock_error():
    scenario = Scenario.model_validate({"drones": 40, "vehicle": {"clock_error_s": 0.4}})
    phases_s, errors_s, *_ = np.array(own_clocks(scenario, seed=0)).T
    assert 0 <= phases_s.min() < 0.01 < 0.04 < phases_s.max() < 0.05
    assert -0.4 <= errors_s.min() < -0.3 < 0.3 < errors_s.max() <= 0.4
