"""The target's own transmitter, for scenarios in which drones follow its messages."""

import numpy as np

from onboard.base.geo import LocalFrame
from onboard.link import frames
from onboard.link.cadence import Every
from onboard.link.telemetry import Fix, encode_follow_target
from sitl.scenario import TARGET_ID, Scenario
from sitl.world.credentials import Credentials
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
        self._writer = frames.FrameWriter(TARGET_ID, credentials.fleet_key)
        self._every = Every(_PERIOD_S, 1 / scenario.rate_hz)

    def transmit(self, truth: Truth, delivery: Delivery) -> None:
        """Add a FOLLOW_TARGET to what each receiver gets, when one is due."""
        target = self._scenario.target
        silent = target.silent_from_s is not None and truth.time_s >= target.silent_from_s
        if target.source != "system" or silent or not self._every.due(truth.unix_s):
            return
        for inbox in (*(reception.datagrams for reception in delivery.drones), delivery.ground):
            if self._rng.random() >= self._scenario.radio.loss:
                north_m, east_m = self._rng.normal(truth.target.position_ned_m[:2], target.noise_m)
                place = self._frame.to_global((north_m, east_m, 0.0))
                payload = encode_follow_target(Fix(truth.unix_s, *place, truth.target[1]))
                inbox.append(self._writer.pack(frames.FOLLOW_TARGET, payload, truth.unix_s))
