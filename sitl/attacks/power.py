"""The transmit power that an attacker gives each of its identities."""

import math

import numpy as np

from onboard.base.schema import SYSTEM_IDS
from sitl.scenario.power import PowerScenario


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
