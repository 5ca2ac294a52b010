"""Applies a scenario's weather and faults to modelled autopilots."""

import math
from collections.abc import Sequence

import numpy as np

from onboard.base.geo import Vector, moved
from sitl.scenario import Scenario
from sitl.world.autopilot_model import AutopilotModel
from sitl.world.faults import Faults
from sitl.world.weather import Weather

_RETURN_ABOVE_FLOCK_M = 12.0
_RETURN_STEP_M = 4.0
# Below `failsafe.low_battery_percent`, and above PX4's own threshold of 15.
_LOW_BY_PERCENT = 5


def return_height_m(scenario: Scenario, drone: int) -> float:
    """RTL_RETURN_ALT for the drone at this index. No two are alike, as `check` demands."""
    return scenario.flock.height_m + _RETURN_ABOVE_FLOCK_M + _RETURN_STEP_M * drone


def low_battery_percent(scenario: Scenario) -> int:
    return max(scenario.failsafe.low_battery_percent - _LOW_BY_PERCENT, 0)


def level(horizontal: complex) -> Vector:
    return float(horizontal.real), float(horizontal.imag), 0.0


class Conditions:
    def __init__(
        self, scenario: Scenario, faults: Faults, autopilots: Sequence[AutopilotModel], seed: int
    ) -> None:
        rng = np.random.default_rng([seed, 2])
        self._scenario = scenario
        self._faults = faults
        self._autopilots = autopilots
        self._weather = Weather(scenario, rng)
        self._jumps_m = np.zeros(len(autopilots), np.complex128)
        self._led_m = self._jumps_m.copy()
        self._low = np.zeros(len(autopilots), np.bool_)
        for drone, autopilot in enumerate(autopilots):
            autopilot.return_height_m = return_height_m(scenario, drone)
            autopilot.airframe.trim(self._weather.steady_wind_mps)
            estimator = autopilot.estimator
            estimator.gnss_accuracy_m = scenario.vehicle.accuracy_m
            bias_mps2 = self._weather.bearings[drone] * math.hypot(*estimator.bias_mps2)
            estimator.bias_mps2 = level(bias_mps2)
        self._drifts_m = self._weather.gnss_drifts_ned_m(0.0)
        for autopilot, drift_m in zip(autopilots, self._drifts_m.tolist(), strict=True):
            autopilot.reset_estimate(drift_m)

    def apply(self, time_s: float, duration_s: float) -> None:
        """Call once for each step of `duration_s`."""
        winds_mps = self._weather.winds_mps(duration_s)
        drifts_m = self._weather.gnss_drifts_ned_m(duration_s)
        wandered_m = (drifts_m - self._drifts_m).tolist()
        errors_mps = self._weather.velocity_errors_ned_mps(duration_s).tolist()
        jumps_m = self._faults.jumps_m(time_s, self._weather.bearings)
        led_m, led_mps = self._faults.spoofs(time_s, self._weather.bearings)
        jammed = self._faults.active(time_s, "gnss")
        low = self._faults.active(time_s, "battery")
        for drone, autopilot in enumerate(self._autopilots):
            autopilot.airframe.wind_mps = winds_mps[drone]
            estimator = autopilot.estimator
            estimator.has_gnss = not jammed[drone]
            crept_m = moved(wandered_m[drone], level(led_m[drone] - self._led_m[drone]), 1)
            estimator.gnss_error_m = moved(estimator.gnss_error_m, crept_m, 1)
            estimator.gnss_error_mps = moved(errors_mps[drone], level(led_mps[drone]), 1)
            if step_m := jumps_m[drone] - self._jumps_m[drone]:
                autopilot.reset_estimate(level(step_m))
            if low[drone] != self._low[drone]:
                percent = low_battery_percent(self._scenario) if low[drone] else 100
                autopilot.battery_percent = percent
        self._drifts_m, self._jumps_m, self._led_m, self._low = drifts_m, jumps_m, led_m, low
