"""Which drones can be expected to be with the flock."""

import numpy as np
from numpy.typing import NDArray

from onboard.trust.bounds import convergence_range_m
from sitl.scenario import Scenario
from sitl.world.truth import Cast, Truth

# A drone whose fault has ended is allowed this long to get going, and then its flying time at
# this share of the speed by which it can gain on the target.
_RESTART_S = 10.0
_GAINING_SHARE = 0.7
_SLOWEST_GAIN_MPS = 0.3


class Able:
    """A drone is unable from the start of a fault until it has had the time to come back.

    After `process`, `gnss` and `battery` PX4 has taken the vehicle, and crowdvet never takes it
    back. After `spoof` the drone does not know where it is. These count to the end of the run.
    """

    def __init__(self, scenario: Scenario, cast: Cast) -> None:
        self._faults = cast.faults
        self._range_m = convergence_range_m(scenario.limits.speed_mps, scenario.flock.k_ref)
        target_mps = 0.0 if scenario.target.path == "hover" else scenario.target.speed_mps
        spare_mps = scenario.limits.speed_mps - target_mps
        self._gain_mps = max(_GAINING_SHARE * spare_mps, _SLOWEST_GAIN_MPS)
        self._lost = np.zeros(scenario.drones, np.bool_)
        self._due_s = np.full(scenario.drones, -np.inf)

    def update(self, truth: Truth, also_away: NDArray[np.bool_] | None = None) -> NDArray[np.bool_]:
        """`also_away` are drones that need time to come back for a reason other than a fault."""
        time_s = truth.time_s
        self._lost |= self._faults.active(time_s, "process", "gnss", "battery", "spoof")
        cut_off = self._faults.active(time_s, "radio", "mute", "deaf", "late")
        away_m = np.linalg.norm(truth.positions_ned_m - truth.target.position_ned_m, axis=1)
        self._due_s[away_m <= self._range_m] = -np.inf
        if also_away is not None:
            cut_off |= also_away
        self._due_s[cut_off] = time_s + _RESTART_S + away_m[cut_off] / self._gain_mps
        return ~self._lost & (time_s > self._due_s)
