"""The shared channel: range, loss, delay, and what each receiver measures of each frame."""

from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.sensing.measurement import Measurement
from sitl.scenario import Scenario
from sitl.world.meter import Meter, Signal
from sitl.world.truth import Cast, Truth


class Audience(IntEnum):
    EVERYONE = 0
    HONEST = 1
    """And the ground station."""
    HACKED = 2


class Transmission(NamedTuple):
    radio: int
    """The index of the real drone that sends it."""
    identity: int
    datagram: bytes
    located: bool
    """It holds a position, which is the frame that receivers measure."""
    audience: Audience


class Reception(NamedTuple):
    datagrams: list[bytes]
    measurements: list[Measurement]


class Delivery(NamedTuple):
    drones: list[Reception]
    ground: list[bytes]


class Radio:
    def __init__(
        self, scenario: Scenario, cast: Cast, rng: np.random.Generator, *, oracle: bool
    ) -> None:
        self._scenario = scenario
        self._cast = cast
        self._rng = rng
        self._meter = Meter(scenario, rng, oracle=oracle)
        self._audiences = np.stack([np.ones_like(cast.hacked), ~cast.hacked, cast.hacked])
        self._in_flight: deque[tuple[float, Delivery]] = deque()

    def links(self, truth: Truth) -> NDArray[np.bool_]:
        """`links[i, j]` is whether drone `j` can hear drone `i`."""
        offsets = truth.positions_ned_m[:, None] - truth.positions_ned_m
        links: NDArray[np.bool_] = (offsets**2).sum(axis=2) <= self._scenario.radio.range_m**2
        np.fill_diagonal(links, False)
        return links & self._cast.hears(truth.time_s) & self._cast.sends(truth.time_s)[:, None]

    def transmit(
        self,
        truth: Truth,
        links: NDArray[np.bool_],
        transmissions: Sequence[Transmission],
        *,
        spawning: bool,
    ) -> None:
        if not transmissions:
            return
        radio_list, identities, datagrams, located, audience_list = zip(*transmissions, strict=True)
        radios, audiences = np.array(radio_list), np.array(audience_list)
        # The last column is the ground station, whose mast hears the whole fleet.
        arrives = self._rng.random((len(radios), len(links) + 1)) >= self._scenario.radio.loss
        heard = (arrives[:, :-1] & links[radios] & self._audiences[audiences]).T
        on_ground = arrives[:, -1] & (audiences != Audience.HACKED)
        on_ground &= self._cast.sends(truth.time_s)[radios]

        fake = (self._cast.spawners & spawning).tolist()
        signals = [Signal(k, i, not fake[k]) for k, i in zip(radio_list, identities, strict=True)]
        measurements = self._meter.measure(truth, signals, heard & located)
        receptions = [
            Reception(list(compress(datagrams, row)), measured)
            for row, measured in zip(heard.tolist(), measurements, strict=True)
        ]
        delivery = Delivery(receptions, list(compress(datagrams, on_ground.tolist())))
        self._in_flight.append((truth.time_s + self._scenario.radio.delay_s, delivery))

    def arrivals(self, time_s: float) -> Delivery:
        """Everything that has arrived by `time_s`."""
        arrived = Delivery([Reception([], []) for _ in range(self._scenario.drones)], [])
        while self._in_flight and self._in_flight[0][0] <= time_s + 1e-9:
            _, delivery = self._in_flight.popleft()
            arrived.ground.extend(delivery.ground)
            for total, more in zip(arrived.drones, delivery.drones, strict=True):
                total.datagrams.extend(more.datagrams)
                total.measurements.extend(more.measurements)
        return arrived
