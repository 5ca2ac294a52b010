"""The target's own transmitter, for scenarios in which drones follow its messages."""

from collections.abc import Sequence

import numpy as np

from onboard.base.geo import LocalFrame
from onboard.link.cadence import Every
from onboard.link.identity.beacon import BeaconWriter
from onboard.link.telemetry import Fix
from sitl.scenario import TARGET_ID, Scenario
from sitl.world.credentials import Credentials
from sitl.world.link import GroundLink
from sitl.world.radio import Delivery
from sitl.world.truth import Truth

_PERIOD_S = 0.2


class Beacon:
    def __init__(
        self, scenario: Scenario, credentials: Credentials, rng: np.random.Generator
    ) -> None:
        self._scenario = scenario
        self._rng = rng
        self._frame = LocalFrame(scenario.origin)
        # With noise, each receiver gets a copy of its own. The last is the ground station's.
        copies = scenario.drones + 1 if scenario.target.noise_m else 1
        keys = (credentials.fleet_key, credentials.target_key)
        self._writers = [BeaconWriter(TARGET_ID, *keys) for _ in range(copies)]
        self._link = GroundLink(scenario.radio, scenario.drones + 1, rng)
        self._every = Every(_PERIOD_S, 1 / scenario.rate_hz)

    def datagrams(self, truth: Truth) -> list[bytes]:
        """What each drone and then the ground station would hear now, or nothing if none is due."""
        target = self._scenario.target
        silent = target.silent_from_s is not None and truth.time_s >= target.silent_from_s
        if target.source != "system" or silent or not self._every.due(truth.unix_s):
            return []
        copies = []
        for writer in self._writers:
            north_m, east_m = self._rng.normal(truth.target.position_ned_m[:2], target.noise_m)
            place = self._frame.to_global((north_m, east_m, 0.0))
            fix = Fix(truth.unix_s, *place, truth.target.velocity_ned_mps)
            copies.append(writer.pack(truth.unix_s, truth.unix_s, fix))
        return copies * ((self._scenario.drones + 1) // len(copies))

    def deliver(
        self, time_s: float, datagrams: list[bytes], hears: Sequence[bool], delivery: Delivery
    ) -> None:
        """Send `datagrams`, and add those that arrive now to what the receivers get."""
        if datagrams:
            self._link.send(time_s, datagrams)
        inboxes = (*(reception.datagrams for reception in delivery.drones), delivery.ground)
        for inbox, heard in zip(inboxes, self._link.arrivals(time_s, (*hears, True)), strict=True):
            inbox += heard
