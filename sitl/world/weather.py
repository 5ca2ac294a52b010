"""Wind, and the slow wander of each drone's position and velocity estimates."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from sitl.scenario import Scenario

_GUST_S = 3.0
# A gust is wider than a flock. This share of its variance differs from drone to drone.
_LOCAL_GUST_SHARE = 0.2
_GNSS_WANDER_S, _VELOCITY_WANDER_S = 60.0, 4.0


class _Wander:
    """First-order Gauss-Markov noise with a standard deviation of 1."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int], memory_s: float) -> None:
        self._rng = rng
        self._memory_s = memory_s
        self._value = rng.standard_normal(shape)

    def advance(self, duration_s: float) -> NDArray[np.float64]:
        kept = math.exp(-duration_s / self._memory_s)
        fresh = self._rng.standard_normal(self._value.shape)
        self._value = kept * self._value + math.sqrt(1 - kept**2) * fresh
        return self._value


class Weather:
    """Horizontal quantities are complex numbers: north + east·j."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        wind = scenario.wind
        from_deg = rng.uniform(0, 360) if wind.from_deg is None else wind.from_deg
        self.steady_wind_mps = -cmath.rect(wind.speed_mps, math.radians(from_deg))
        self._gust_mps = wind.gust_mps
        self._drift_m = scenario.vehicle.gnss_drift_m
        self._gusts = _Wander(rng, (scenario.drones + 1, 2), _GUST_S)
        self._drift = _Wander(rng, (scenario.drones, 3), _GNSS_WANDER_S)
        self.bearings = np.exp(1j * rng.uniform(0, math.tau, scenario.drones))
        """The direction in which each drone's estimate jumps, is led, or runs away unaided."""
        self._velocity_error_mps = scenario.vehicle.velocity_error_mps
        self._velocity_error = _Wander(rng.spawn(1)[0], (scenario.drones, 3), _VELOCITY_WANDER_S)

    def winds_mps(self, duration_s: float) -> list[complex]:
        """The wind at each drone, `duration_s` after the last call."""
        gusts = self._gusts.advance(duration_s) @ np.array([1, 1j]) / math.sqrt(2)
        mixed = (
            math.sqrt(1 - _LOCAL_GUST_SHARE) * gusts[0] + math.sqrt(_LOCAL_GUST_SHARE) * gusts[1:]
        )
        winds: list[complex] = (self.steady_wind_mps + self._gust_mps * mixed).tolist()
        return winds

    def velocity_errors_ned_mps(self, duration_s: float) -> NDArray[np.float64]:
        return self._velocity_error_mps * self._velocity_error.advance(duration_s)

    def gnss_drifts_ned_m(self, duration_s: float) -> NDArray[np.float64]:
        """Each receiver's wandering error, `duration_s` after the last call."""
        return self._drift_m * self._drift.advance(duration_s)
