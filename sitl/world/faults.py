"""Which of a scenario's faults each drone has, at any moment."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from sitl.scenario import Scenario
from sitl.scenario.vehicles import Fault, FaultKind

Horizontal = NDArray[np.complex128]
"""North + east·j, for each drone."""


class Faults:
    def __init__(self, scenario: Scenario) -> None:
        departures = [
            Fault(kind="radio", at_s=gone.at_s, drones=(gone.drone,))
            for gone in scenario.departures
        ]
        self._end_s = scenario.duration_s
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

    def jumps_m(self, time_s: float, bearings: Horizontal) -> Horizontal:
        """How far each drone's estimate has been reset. `bearings` are their own directions."""
        jumps_m = np.zeros_like(bearings)
        for fault, victims in self._victims:
            if fault.kind == "jump" and fault.is_active(time_s):
                jumps_m += _moves_m(fault, bearings) * victims
        return jumps_m

    def spoofs(self, time_s: float, bearings: Horizontal) -> tuple[Horizontal, Horizontal]:
        """How far a spoofer has led each receiver, and how fast. It never leads one back."""
        led_m, rates_mps = np.zeros_like(bearings), np.zeros_like(bearings)
        for fault, victims in self._victims:
            if fault.kind == "spoof" and time_s > fault.at_s:
                for_s = fault.for_s or max(self._end_s, time_s) - fault.at_s
                share = (time_s - fault.at_s) / for_s
                whole_m = _moves_m(fault, bearings) * victims
                led_m += whole_m * min(share, 1)
                rates_mps += whole_m / for_s * (share < 1)
        return led_m, rates_mps


def _moves_m(fault: Fault, bearings: Horizontal) -> Horizontal:
    if fault.towards_deg is None:
        return fault.size_m * bearings
    return np.full_like(bearings, cmath.rect(fault.size_m, math.radians(fault.towards_deg)))
