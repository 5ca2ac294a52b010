"""The transmit power and the antenna that an attacker gives each of its identities."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from sitl.scenario.power import PowerScenario
from sitl.world.truth import Truth

_LOBES = np.arange(1, 4)


class Power:
    """All three kinds are one Gauss-Markov process, which forgets never, at once, or slowly."""

    def __init__(self, settings: PowerScenario, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._time_s: float | None = None
        self._offsets_db = rng.normal(0, settings.db, SYSTEM_IDS)

    def offset_db(self, identity: int, time_s: float) -> float:
        """Above the radio's usual power. Times must not go back."""
        if self._settings.db and time_s != self._time_s:
            kept = 1.0 if self._time_s is None else self._share_kept(time_s - self._time_s)
            fresh_db = self._rng.normal(0, self._settings.db, SYSTEM_IDS)
            self._offsets_db = kept * self._offsets_db + math.sqrt(1 - kept**2) * fresh_db
            self._time_s = time_s
        return float(self._offsets_db[identity])

    def _share_kept(self, elapsed_s: float) -> float:
        if self._settings.kind == "wander":
            return math.exp(-elapsed_s / self._settings.over_s)
        return 1.0 if self._settings.kind == "offset" else 0.0


class Antennas:
    """A random pattern in azimuth for each ghost, as from a switched or steered array."""

    def __init__(self, deviation_db: float, rng: np.random.Generator) -> None:
        self._lobe_db = deviation_db * math.sqrt(2 / len(_LOBES))
        self._phases = rng.uniform(0, math.tau, (SYSTEM_IDS, len(_LOBES)))

    def pattern_db(self, identity: int, radio: int, truth: Truth) -> NDArray[np.float64] | None:
        """The gain towards each drone."""
        if not self._lobe_db:
            return None
        north_m, east_m, _ = (truth.positions_ned_m - truth.positions_ned_m[radio - 1]).T
        angles = np.arctan2(east_m, north_m)[:, None] * _LOBES + self._phases[identity]
        pattern_db: NDArray[np.float64] = self._lobe_db * np.cos(angles).sum(axis=1)
        return pattern_db
