import math

import numpy as np
import pytest

from sitl.scenario.vehicles import VehicleScenario
from sitl.world.dynamics import Airframe
from tests.sitl.world import manoeuvres


def fly(airframe, setpoint_ned_mps, duration_s):
    """The velocity every 0.05 s."""
    velocities = []
    for _ in range(round(duration_s / 0.05)):
        airframe.advance(setpoint_ned_mps, 0.05)
        velocities.append(airframe.velocity_ned_mps)
    return np.array(velocities)


def test_it_follows_px4_through_every_recorded_manoeuvre():
    errors_mps = manoeuvres.errors_mps(manoeuvres.stored())
    # In Return, PX4 climbs at about 2.4 m/s, and the model at its limit of 3.
    assert errors_mps.pop("return 7") < 0.7
    assert {name: error for name, error in errors_mps.items() if error > 0.3} == {}


def test_out_of_offboard_mode_it_goes_as_far_as_px4_does():
    recording = manoeuvres.stored()
    off_m = manoeuvres.fly_model(recording)[:, :2] - recording[:, :2]
    for name in ("silence 2", "silence 7", "silence 12", "hold 12", "land 7"):
        first_m, *_, last_m = off_m[manoeuvres.names() == name]
        assert math.dist(first_m, last_m) < 1.5


@pytest.mark.parametrize("speed_mps", [2, 8, 15])
def test_it_reaches_every_speed_up_to_the_limit_and_leans_against_the_drag(speed_mps):
    airframe = Airframe((0, 0, -50))
    assert fly(airframe, (0, speed_mps, 0), 30)[-1] == pytest.approx((0, speed_mps, 0), abs=0.03)
    lean_rad = math.atan(0.35 * speed_mps / 9.81)
    assert airframe.attitude_rad == pytest.approx((lean_rad, 0, 0), abs=0.01)


def test_setpoints_are_cut_to_px4s_limits():
    slow = Airframe((0, 0, -50), VehicleScenario(max_speed_mps=12))
    assert fly(slow, (25, 0, -8), 30)[-1] == pytest.approx((12, 0, -3), abs=0.05)
    assert fly(Airframe((0, 0, -50)), (0, 0, 8), 10)[-1] == pytest.approx((0, 0, 1.5), abs=0.05)


def test_a_long_fight_with_a_headwind_does_not_wind_the_integrator_up():
    ends_m = []
    for fight_s in (20, 120):
        airframe = Airframe((0, 0, -50))
        airframe.wind_mps = -20
        assert fly(airframe, (12, 0, 0), fight_s)[-1, 0] == pytest.approx(9.81 / 0.35 - 20, abs=0.1)
        ends_m.append(fly(airframe, (0, 0, 0), 10)[:, 0].sum() * 0.05)
    assert ends_m[1] == pytest.approx(ends_m[0], abs=0.2)


def test_a_trimmed_airframe_stays_as_it_is():
    airframe = Airframe((0, 0, -50))
    airframe.trim(3 - 4j, 6j)
    assert np.abs(fly(airframe, (0, 6, 0), 5) - (0, 6, 0)).max() < 1e-6


def test_it_turns_the_short_way_and_pitches_down_along_its_heading():
    airframe = Airframe((0, 0, -50))
    airframe.heading_setpoint_deg = 270
    fly(airframe, (0, -5, 0), 0.2)
    assert 320 <= airframe.heading_deg < 360
    fly(airframe, (0, -5, 0), 20)
    assert np.degrees(airframe.attitude_rad) == pytest.approx((0, -10.1, -90), abs=0.2)
