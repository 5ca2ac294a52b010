"""UWB ranges between drones. It measures; it never scores.

The errors are of the size found in two outdoor runs of Hanyang University's UWB data set (ADIP
lab), in which a moving tag ranges four anchors at up to 50 m, against RTK positions.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from sitl.scenario.observations import UwbSettings

# Each link's error is the sum of these: a standard deviation in m, and the seconds that it lasts.
_DEVIATIONS_M = np.array([0.2, 0.03])[:, None, None]
_LASTS_S = np.array([10.0, 0.4])[:, None, None]
_WHITE_M = 0.007
_LONG_BY = 0.01
# Now and then a range is far too short.
_OUTLIER_SHARE, _MOST_OUTLIER_M = 0.003, 15.0
_MISSED_SHARE = 0.1


class UwbModel:
    def __init__(self, settings: UwbSettings, drones: int, rng: np.random.Generator) -> None:
        self._period_s = 1 / settings.ranging_hz
        self._rng = rng
        self._errors = rng.normal(size=(len(_LASTS_S), drones, drones))
        self._added_m = rng.uniform(0, settings.vary_range_m, SYSTEM_IDS)
        self._phases = rng.random(SYSTEM_IDS)
        self._ranged_in = np.full(SYSTEM_IDS, -np.inf)
        self._time_s: float | None = None

    def measure(
        self,
        time_s: float,
        positions_ned_m: NDArray[np.float64],
        senders: NDArray[np.intp],
        identities: NDArray[np.intp],
    ) -> NDArray[np.float64]:
        """As `RssiModel.measure`, in metres. NaN where a frame is not ranged."""
        self._drift(time_s)
        true_m = np.linalg.norm(positions_ned_m[senders, None] - positions_ned_m, axis=2)
        errors_m = (self._errors * _DEVIATIONS_M).sum(axis=0)
        # A link is the same in both directions.
        errors_m = (errors_m + errors_m.T) / np.sqrt(2)
        range_m = true_m * (1 + _LONG_BY) + errors_m[senders]
        range_m += self._rng.normal(0, _WHITE_M, range_m.shape)
        range_m += np.where(identities == senders + 1, 0, self._added_m[identities])[:, None]
        luck, size = self._rng.random((2, *range_m.shape))
        range_m -= (luck < _OUTLIER_SHARE) * size * _MOST_OUTLIER_M

        # Each identity is ranged at its own moments, so a ghost and its spawner take turns.
        periods = np.floor(time_s / self._period_s + self._phases[identities])
        is_due = periods > self._ranged_in[identities]
        self._ranged_in[identities] = periods
        return np.where(is_due[:, None] & (luck < 1 - _MISSED_SHARE), range_m.clip(min=0), np.nan)

    def _drift(self, time_s: float) -> None:
        elapsed_s = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        kept = np.exp(-elapsed_s / _LASTS_S)
        fresh = self._rng.normal(size=self._errors.shape)
        self._errors = kept * self._errors + np.sqrt(1 - kept**2) * fresh
