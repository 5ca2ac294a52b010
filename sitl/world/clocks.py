"""Each modelled drone's own sense of time."""

from typing import NamedTuple

import numpy as np

from sitl.scenario import Scenario

_UPTIME_S = (20.0, 200.0)


class OwnClock(NamedTuple):
    phase_s: float = 0.0
    """How long after the simulator's step this drone runs its round."""
    error_s: float = 0.0
    """How far ahead its Unix time is."""
    steady_s: float = 0.0
    """What its computer's steady clock reads at time 0."""
    boot_s: float = 1.0
    """How long its autopilot has been on at the first step."""


def own_clocks(scenario: Scenario, seed: int) -> list[OwnClock]:
    """Ideal vehicles run in step, as the paper's do."""
    rng, most_s = np.random.default_rng([seed, 3]), scenario.vehicle.clock_error_s
    if scenario.vehicle.model == "ideal":
        return [OwnClock()] * scenario.drones
    return [
        OwnClock(
            rng.uniform(0, 1 / scenario.rate_hz),
            rng.uniform(-most_s, most_s),
            rng.uniform(*_UPTIME_S),
            rng.uniform(*_UPTIME_S),
        )
        for _ in range(scenario.drones)
    ]
