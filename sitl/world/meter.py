"""What each receiver measures of each datagram that it hears."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.sensing.measurement import Measurement
from sitl.scenario import Scenario
from sitl.world.rssi import RssiModel
from sitl.world.truth import Truth
from sitl.world.uwb import UwbModel


class Signal(NamedTuple):
    """One identity's frames in one datagram, as they leave a radio."""

    radio: int
    """The index of the real drone that sends it."""
    identity: int
    genuine: bool
    """Its radio carries no other identity. Only the paper's coin is told this."""
    power_db: float = 0.0
    """Above the radio's usual power."""
    tag: str | None = None
    """As `Measurement.tag`."""
    packet: int | None = None
    """As `Measurement.packet`."""
    pattern_db: NDArray[np.float64] | None = None
    """As `Transmission.pattern_db`."""


class Meter:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, *, oracle: bool) -> None:
        self._rng = rng
        observations = scenario.observations
        self._error = 0.0 if oracle else 0.5 - observations.epsilon
        measures_rssi = observations.model == "rssi" and not oracle
        self._rssi = RssiModel(observations, scenario.drones, rng) if measures_rssi else None
        measures_range = observations.model == "uwb" and not oracle
        self._uwb = UwbModel(observations, scenario.drones, rng) if measures_range else None

    def measure(
        self, truth: Truth, signals: Sequence[Signal], heard: NDArray[np.bool_]
    ) -> list[list[Measurement]]:
        """Each drone's measurements, in the order of `signals`. `heard` is (drones, signals)."""
        radios, identities, genuine, power_db, tags, packets, patterns = zip(*signals, strict=True)
        time_s, names = truth.time_s, list(map(str, identities))
        if self._rssi:
            positions = truth.positions_ned_m
            dbm = self._rssi.measure(time_s, positions, np.array(radios), np.array(identities))
            for frame, pattern_db in enumerate(patterns):
                if pattern_db is not None:
                    dbm[frame] += pattern_db
            return [
                [
                    Measurement(time_s, name, value, tag=tag, packet=packet)
                    for name, value, tag, packet in compress(
                        zip(names, values, tags, packets, strict=True), row
                    )
                ]
                for row, values in zip(
                    heard.tolist(), np.rint(dbm.T + power_db).tolist(), strict=True
                )
            ]
        if self._uwb:
            positions = truth.positions_ned_m
            range_m = self._uwb.measure(time_s, positions, np.array(radios), np.array(identities)).T
            return [
                [
                    Measurement(time_s, names[k], range_m=values[k], tag=tags[k], packet=packets[k])
                    for k in row.nonzero()[0].tolist()
                ]
                for row, values in zip(heard & ~np.isnan(range_m), range_m.tolist(), strict=True)
            ]
        looks_genuine = np.array(genuine) ^ (self._rng.random(heard.shape) < self._error)
        outcomes = [
            [Measurement(time_s, name, score=x, tag=tag, packet=packet) for x in (0.0, 1.0)]
            for name, tag, packet in zip(names, tags, packets, strict=True)
        ]
        return [
            list(compress(map(list.__getitem__, outcomes, coins), row))
            for row, coins in zip(heard.tolist(), looks_genuine.tolist(), strict=True)
        ]
