"""The shared channel: range, loss, delay, and what each receiver measures of each frame."""

from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.link.airtime import Medium
from onboard.link.frames import claimed_senders
from onboard.link.identity.bundles import open_datagram
from onboard.sensing.measurement import Measurement
from onboard.settings.link import DEFAULT_TYPE
from sitl.scenario import Scenario
from sitl.world.channel import Channel
from sitl.world.meter import Meter, Signal
from sitl.world.truth import Cast, Truth

# Turned down this far, a radio is below any receiver's noise floor at a flock's distances.
INAUDIBLE_DB = -55.0


class Audience(IntEnum):
    EVERYONE = 0
    HONEST = 1
    """And the ground station."""
    HACKED = 2


class Transmission(NamedTuple):
    radio: int
    """The index of the real drone that sends it."""
    datagram: bytes
    audience: Audience = Audience.EVERYONE
    power_db: float = 0.0
    """Above the radio's usual power."""
    has_ghosts: bool = False
    """Its radio is speaking for identities that do not exist."""
    pattern_db: NDArray[np.float64] | None = None
    """A further gain towards each drone, from an antenna of the attacker's."""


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
        self._undetectable = scenario.attack.undetectable and not oracle
        medium = Medium(scenario.radio.delivery, scenario.radio.capacity_bps)
        self._channel = Channel(medium, scenario.drones)
        self._audiences = np.stack([np.ones_like(cast.hacked), ~cast.hacked, cast.hacked])
        self._in_flight: deque[tuple[float, Delivery]] = deque()

    def links(self, truth: Truth) -> NDArray[np.bool_]:
        """`links[i, j]` is whether drone `j` can hear drone `i`."""
        offsets = truth.positions_ned_m[:, None] - truth.positions_ned_m
        links: NDArray[np.bool_] = (offsets**2).sum(axis=2) <= self._scenario.radio.range_m**2
        np.fill_diagonal(links, False)
        return links & self._cast.hears(truth.time_s) & self._cast.sends(truth.time_s)[:, None]

    def transmit(
        self, truth: Truth, links: NDArray[np.bool_], transmissions: Sequence[Transmission]
    ) -> None:
        """Receivers get `transmissions` in the order given."""
        sends = self._cast.sends(truth.time_s)
        transmissions = [t for t in transmissions if t.power_db > INAUDIBLE_DB and sends[t.radio]]
        if not transmissions:
            return
        datagrams = [each.datagram for each in transmissions]
        radios = np.array([each.radio for each in transmissions])
        audiences = np.array([each.audience for each in transmissions])
        # The hacked drones' talk among themselves goes by some other way.
        on_air = audiences != Audience.HACKED
        crowded_out = self._channel.loss(truth.time_s, map(len, compress(datagrams, on_air)))
        loss = 1 - (1 - self._scenario.radio.loss) * (1 - crowded_out)
        # The last column is the ground station, whose mast hears the whole fleet.
        arrives = self._rng.random((len(radios), len(links) + 1)) >= loss
        heard = (arrives[:, :-1] & links[radios] & self._audiences[audiences]).T
        on_ground = arrives[:, -1] & on_air

        measurements = self._measure(truth, transmissions, heard)
        receptions = [
            Reception(list(compress(datagrams, row)), measured)
            for row, measured in zip(heard.tolist(), measurements, strict=True)
        ]
        delivery = Delivery(receptions, list(compress(datagrams, on_ground.tolist())))
        self._in_flight.append((truth.time_s + self._scenario.radio.delay_s, delivery))

    def _measure(
        self, truth: Truth, transmissions: Sequence[Transmission], heard: NDArray[np.bool_]
    ) -> list[list[Measurement]]:
        """As a monitor interface does: once for each system id in each datagram."""
        signals, columns = [], []
        for column, (radio, datagram, _, power_db, has_ghosts, pattern) in enumerate(transmissions):
            tag, bundles, _ = open_datagram(datagram, None, DEFAULT_TYPE)
            packets = {bundle.sender: bundle.packet for bundle in bundles}
            for identity in claimed_senders(datagram):
                genuine = (identity == radio + 1 and not has_ghosts) or self._undetectable
                signals.append(
                    Signal(radio, identity, genuine, power_db, tag, packets.get(identity), pattern)
                )
                columns.append(column)
        if not signals:
            return [[] for _ in heard]
        return self._meter.measure(truth, signals, heard[:, columns])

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
