"""Which of a scenario's faults each drone has, at any moment."""

import numpy as np
from numpy.typing import NDArray

from sitl.scenario import Scenario
from sitl.scenario.vehicles import Fault, FaultKind


class Faults:
    def __init__(self, scenario: Scenario) -> None:
        departures = [
            Fault(kind="radio", at_s=gone.at_s, drones=(gone.drone,))
            for gone in scenario.departures
        ]
        self._ids = np.arange(1, scenario.drones + 1)
        self._victims = [
            (fault, np.isin(self._ids, fault.drones or self._ids))
            for fault in (*scenario.faults, *departures)
        ]

    def active(self, time_s: float, *kinds: FaultKind) -> NDArray[np.bool_]:
        """For each drone, whether it has a fault of one of these kinds now."""
        hit = np.zeros(len(self._ids), np.bool_)
        for fault, victims in self._victims:
            if fault.kind in kinds and fault.is_active(time_s):
                hit |= victims
        return hit

    def jumps_m(self, time_s: float) -> NDArray[np.float64]:
        """How far each drone's estimate has been reset."""
        sizes_m = np.zeros(len(self._ids))
        for fault, victims in self._victims:
            if fault.kind == "jump" and fault.is_active(time_s):
                sizes_m += fault.size_m * victims
        return sizes_m
