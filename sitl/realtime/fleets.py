"""The autopilots of a live run, under the scenario's weather and faults."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from onboard.base.geo import Motion, Origin, Vector, moved
from onboard.errors import InputError
from sitl.realtime.px4 import Px4Fleet, airframe_parameters
from sitl.realtime.standin import StandIn
from sitl.scenario import Scenario
from sitl.scenario.vehicles import USUAL, VehicleScenario
from sitl.world.camera import Exposure
from sitl.world.conditions import Conditions, level, low_battery_percent, return_height_m
from sitl.world.faults import Faults
from sitl.world.weather import Weather

# A parameter travels by UDP, and nobody waits for the answer.
_REPEAT_S = 1.0
# Triggered by distance, with a gimbal that obeys MAVLink.
_CAMERA = {"TRIG_MODE": 4, "MNT_MODE_IN": 4}
_SATELLITES, _FULL_PERCENT = 10, 100.0


class StandInFleet:
    gives_truth = True

    def __init__(
        self, origin: Origin, starts_ned_m: Sequence[Vector], vehicle: VehicleScenario = USUAL
    ) -> None:
        places = enumerate(starts_ned_m, 1)
        self.standins = [StandIn(i, origin, start, vehicle) for i, start in places]
        self.urls = [f"udpout://127.0.0.1:{standin.port}" for standin in self.standins]

    def motions(self) -> list[Motion]:
        airframes = (standin.model.airframe for standin in self.standins)
        return [Motion(each.position_ned_m, each.velocity_ned_mps) for each in airframes]

    def attitudes_rad(self) -> list[Vector]:
        return [standin.model.airframe.attitude_rad for standin in self.standins]

    def exposures(self) -> list[list[Exposure]]:
        return [standin.model.camera.collect() for standin in self.standins]

    def clock_s(self) -> float:
        return time.monotonic()

    def failure(self) -> None:
        return None

    def close(self) -> None:
        for standin in self.standins:
            standin.close()


class ScenarioStandIns(StandInFleet):
    def __init__(
        self, scenario: Scenario, faults: Faults, starts_ned_m: Sequence[Vector], seed: int
    ) -> None:
        super().__init__(scenario.origin, starts_ned_m, scenario.vehicle)
        models = [standin.model for standin in self.standins]
        for model, error_m in zip(models, _constant_errors_m(scenario, seed), strict=True):
            model.reset_estimate(error_m)
        self._conditions = Conditions(scenario, faults, models, seed)

    def suffer(self, time_s: float, step_s: float) -> None:
        self._conditions.apply(time_s, step_s)


class ScenarioPx4s(Px4Fleet):
    """SIH's receiver has no offset to set, so a position error moves the truth the other way."""

    def __init__(
        self,
        binary: Path,
        scenario: Scenario,
        faults: Faults,
        starts_ned_m: Sequence[Vector],
        seed: int,
        folder: Path,
    ) -> None:
        self._scenario = scenario
        self._faults = faults
        self._weather = Weather(scenario, np.random.default_rng([seed, 2]))
        self._constant_m = np.array(_constant_errors_m(scenario, seed))
        self._wander(-math.inf, 0.0)
        self._set: dict[tuple[int, str], tuple[float, float]] = {}
        super().__init__(
            binary,
            scenario.origin,
            (np.array(starts_ned_m) + self._errors_m).tolist(),
            folder,
            parameters=[
                {"RTL_RETURN_ALT": return_height_m(scenario, drone)}
                | airframe_parameters(scenario.vehicle)
                | (_CAMERA if _has_a_camera(scenario) else {})
                for drone in range(scenario.drones)
            ],
        )

    def _wander(self, time_s: float, step_s: float) -> None:
        led_m, self._led_mps = self._faults.spoofs(time_s, self._weather.bearings)
        self._errors_m = self._constant_m + self._weather.gnss_drifts_ned_m(step_s) * (1, 1, 0)
        self._errors_m += [level(each) for each in led_m]

    def suffer(self, time_s: float, step_s: float) -> None:
        self._wander(time_s, step_s)
        low_percent = float(low_battery_percent(self._scenario))
        jammed, low = self._faults.active(time_s, "gnss"), self._faults.active(time_s, "battery")
        for name, victims, healthy, faulty in (
            ("SIM_GPS_USED", jammed, _SATELLITES, 0),
            ("SIM_BAT_MIN_PCT", low, _FULL_PERCENT, low_percent),
            ("SIM_BAT_DRAIN", low, 60.0, 1.0),
        ):
            for drone, hit in enumerate(victims):
                if hit or (drone, name) in self._set:
                    self._keep_set(time_s, drone, name, faulty if hit else healthy)

    def _keep_set(self, time_s: float, drone: int, name: str, value: float) -> None:
        was, sent_s = self._set.get((drone, name), (None, time_s))
        if value != was or time_s - sent_s >= _REPEAT_S:
            self._set[drone, name] = (value, time_s)
            self.set_parameter(drone, name, value)

    def motions(self) -> list[Motion]:
        return [
            Motion(moved(position, error_m, -1), moved(velocity, level(led_mps), -1))
            for (position, velocity), error_m, led_mps in zip(
                super().motions(), self._errors_m.tolist(), self._led_mps, strict=True
            )
        ]

    def exposures(self) -> list[list[Exposure]]:
        """Where each vehicle truly was at each of PX4's own CAMERA_TRIGGER messages."""
        poses = zip(self.motions(), self.attitudes_rad(), self.triggers(), strict=True)
        return [
            [Exposure(moved(*motion, -ago_s), math.degrees(yaw_rad) % 360) for ago_s in triggers]
            for motion, (_, _, yaw_rad), triggers in poses
        ]


def _has_a_camera(scenario: Scenario) -> bool:
    routes = (scenario.target.route, *(command.route for command in scenario.commands))
    return any(route.commands for route in routes if route)


def refuse_what_px4_cannot_do(scenario: Scenario) -> None:
    if any(fault.kind == "jump" for fault in scenario.faults):
        raise InputError(
            "PX4's SIH simulator cannot produce a jump fault; use --autopilot standin or model"
        )


def _constant_errors_m(scenario: Scenario, seed: int) -> list[Vector]:
    rng = np.random.default_rng([seed, 1])
    errors_m = rng.normal(0, scenario.vehicle.gnss_error_m, (scenario.drones, 2))
    return [(north_m, east_m, 0.0) for north_m, east_m in errors_m.tolist()]
