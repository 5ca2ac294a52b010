"""What each receiver measures of each datagram that it hears."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.sensing.measurement import Measurement
from sitl.scenario import Scenario
from sitl.world.rssi import RssiModel
from sitl.world.truth import Truth
from sitl.world.uwb import UwbModel

_FIELDS = {"bernoulli": "score", "rssi": "rssi_dbm", "uwb": "range_m"}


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
    """A further gain towards each drone."""


class Readings(NamedTuple):
    """Both are shaped (drones, signals)."""

    decoded: NDArray[np.bool_]
    """Whether the signal was strong enough to be received."""
    values: NDArray[np.float64]
    """NaN where nothing was measured."""


class Meter:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, *, oracle: bool) -> None:
        self._rng = rng
        observations = scenario.observations
        self._error = 0.0 if oracle else 0.5 - observations.epsilon
        model = observations.model
        self._rssi = RssiModel(observations, scenario.drones, rng) if model == "rssi" else None
        self._uwb = UwbModel(observations, scenario.drones, rng) if model == "uwb" else None
        self._model = "bernoulli" if oracle else model

    def read(self, truth: Truth, signals: Sequence[Signal]) -> Readings:
        positions = truth.positions_ned_m
        radios, identities, genuine = np.array([signal[:3] for signal in signals], np.intp).T
        decoded = np.ones((len(positions), len(signals)), np.bool_)
        if rssi := self._rssi:
            dbm = rssi.arriving_dbm(
                truth.time_s, positions, radios, identities, truth.attitudes_rad
            )
            for row, signal in zip(dbm, signals, strict=True):
                if signal.power_db or signal.pattern_db is not None:
                    row += signal.power_db + (0 if signal.pattern_db is None else signal.pattern_db)
            decoded = rssi.decoded(dbm).T
            if self._model == "rssi":
                return Readings(decoded, rssi.reported_dbm(dbm).T)
        if self._uwb and self._model == "uwb":
            range_m = self._uwb.measure(truth.time_s, positions, radios, identities)
            return Readings(decoded, range_m.T)
        looks_genuine = genuine ^ (self._rng.random(decoded.shape) < self._error)
        return Readings(decoded, looks_genuine.astype(np.float64))

    def measurements(
        self,
        times_s: Sequence[float],
        signals: Sequence[Signal],
        values: NDArray[np.float64],
        heard: NDArray[np.bool_],
    ) -> list[list[Measurement]]:
        """Each drone's measurements, in the order of `signals`. `heard` is shaped as `values`."""
        measured: list[list[Measurement]] = [[] for _ in heard]
        names, field = [str(signal.identity) for signal in signals], _FIELDS[self._model]
        drones, columns = np.nonzero(heard & ~np.isnan(values))
        found = zip(
            drones.tolist(), columns.tolist(), values[drones, columns].tolist(), strict=True
        )
        # Most receivers read the same few values of one signal, and can share the object.
        made: dict[tuple[int, float], Measurement] = {}
        for drone, k, value in found:
            if (k, value) not in made:
                labels = {field: value, "tag": signals[k].tag, "packet": signals[k].packet}
                made[k, value] = Measurement(times_s[k], names[k], **labels)
            measured[drone].append(made[k, value])
        return measured
