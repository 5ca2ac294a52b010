"""Names the neighbours whose radio the forgeries and echoes may be coming from.

They are those whose own frames arrive with about the same median signal strength as the stray ones.
"""

import statistics
from collections.abc import Sequence

from onboard.link.idset import NOBODY, IdSet
from onboard.sensing.measurement import Measurement

_WINDOW_S = 1.0
_LEAST_SAMPLES = 8
_MOST_SAMPLES = 512
# Fading alone gives about 3 dB between the quartiles. Much more means several radios.
_ONE_RADIO_DB = 5.0
_ALIKE_DB = 2.0


class Suspects:
    def __init__(self) -> None:
        self.ids: IdSet = NOBODY
        self._began_s = 0.0
        self._stray_dbm: list[float] = []
        self._own_dbm: dict[str, list[float]] = {}

    def update(
        self, time_s: float, genuine: Sequence[Measurement], stray: Sequence[Measurement]
    ) -> None:
        self._stray_dbm += [m.rssi_dbm for m in stray[:_MOST_SAMPLES] if m.rssi_dbm is not None]
        if self._stray_dbm:
            for each in genuine:
                if each.tag and each.rssi_dbm is not None:
                    self._own_dbm.setdefault(each.identity, []).append(each.rssi_dbm)
        if time_s - self._began_s >= _WINDOW_S:
            self.ids = self._as_loud()
            self._began_s, self._stray_dbm, self._own_dbm = time_s, [], {}

    def _as_loud(self) -> IdSet:
        if len(self._stray_dbm) < _LEAST_SAMPLES:
            return NOBODY
        lower, middle, upper = statistics.quantiles(self._stray_dbm)
        if not upper - lower <= _ONE_RADIO_DB:
            return NOBODY
        return frozenset(
            int(identity)
            for identity, levels in self._own_dbm.items()
            if abs(statistics.median(levels) - middle) <= _ALIKE_DB
        )
