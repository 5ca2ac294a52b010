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
from sitl.world.rssi import RssiModel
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
        observations = scenario.observations
        self._error = 0.0 if oracle else 0.5 - observations.epsilon
        measures_rssi = observations.model == "rssi" and not oracle
        self._rssi = RssiModel(observations, scenario.drones, rng) if measures_rssi else None
        self._audiences = np.stack([np.ones_like(cast.hacked), ~cast.hacked, cast.hacked])
        self._in_flight: deque[tuple[float, Delivery]] = deque()

    def links(self, truth: Truth) -> NDArray[np.bool_]:
        """Which drones can hear each other."""
        offsets = truth.positions_ned_m[:, None] - truth.positions_ned_m
        links: NDArray[np.bool_] = (offsets**2).sum(axis=2) <= self._scenario.radio.range_m**2
        on_air = self._cast.on_air(truth.time_s)
        np.fill_diagonal(links, False)
        return links & on_air & on_air[:, None]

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
        on_ground &= self._cast.on_air(truth.time_s)[radios]

        measurements = self._measure(truth, radios, identities, heard & located, spawning)
        receptions = [
            Reception(list(compress(datagrams, row)), measured)
            for row, measured in zip(heard.tolist(), measurements, strict=True)
        ]
        delivery = Delivery(receptions, list(compress(datagrams, on_ground.tolist())))
        self._in_flight.append((truth.time_s + self._scenario.radio.delay_s, delivery))

    def _measure(
        self,
        truth: Truth,
        radios: NDArray[np.intp],
        identities: Sequence[int],
        measured: NDArray[np.bool_],
        spawning: bool,
    ) -> list[list[Measurement]]:
        time_s, names = truth.time_s, list(map(str, identities))
        if self._rssi:
            dbm = self._rssi.measure(time_s, truth.positions_ned_m, radios, np.array(identities))
            return [
                [
                    Measurement(time_s, *pair)
                    for pair in compress(zip(names, values, strict=True), row)
                ]
                for row, values in zip(measured.tolist(), dbm.T.tolist(), strict=True)
            ]
        genuine = ~(self._cast.spawners[radios] & spawning)
        looks_genuine = genuine ^ (self._rng.random(measured.shape) < self._error)
        outcomes = [[Measurement(time_s, name, score=x) for x in (0.0, 1.0)] for name in names]
        return [
            list(compress(map(list.__getitem__, outcomes, coins), row))
            for row, coins in zip(measured.tolist(), looks_genuine.tolist(), strict=True)
        ]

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
