"""Checks a round's measurements, and sorts them into arrays for the scorers."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.measurement import LIMITS, Measurement

Scores = NDArray[np.float64]
"""X by system id, and NaN for no opinion."""

_MIN_SUBCARRIERS, _MAX_SUBCARRIERS = 16, 1024
_MAX_AMPLITUDE = 1e12
# A receiver gives one CSI length. Another takes over only once that has been absent this long.
_LENGTH_KEPT_S = 1.0
# A source whose times stray further than this from the agent's has had its clock set.
_MOST_DELAY_S = 0.5
_RSSI, _RANGE, _BEARING = LIMITS["rssi_dbm"], LIMITS["range_m"], LIMITS["bearing_deg"]


class Readings(NamedTuple):
    """A value, or a row of values, for each packet."""

    ids: NDArray[np.intp]
    values: Floats
    times_s: NDArray[np.float64]
    """When each was measured, on the agent's clock."""


class Batch(NamedTuple):
    rssi_dbm: Readings | None
    range_m: Readings | None
    bearing_deg: Readings | None
    csi: Readings | None


def no_scores() -> Scores:
    return np.full(SYSTEM_IDS, np.nan)


def is_sound(measurement: Measurement) -> bool:
    """Whether every value is either absent or within its limits. A NaN fails."""
    _, _, rssi_dbm, range_m, bearing_deg, score, csi = measurement[:7]
    try:
        return (
            (score is None or 0.0 <= score <= 1.0)
            and (rssi_dbm is None or _RSSI[0] <= rssi_dbm <= _RSSI[1])
            and (range_m is None or _RANGE[0] <= range_m <= _RANGE[1])
            and (bearing_deg is None or _BEARING[0] <= bearing_deg <= _BEARING[1])
            and (csi is None or _is_sound_csi(csi))
        )
    except (TypeError, ValueError, OverflowError):
        return False


def _is_sound_csi(csi: tuple[float, ...]) -> bool:
    return (
        _MIN_SUBCARRIERS <= len(csi) <= _MAX_SUBCARRIERS
        and 1 / _MAX_AMPLITUDE < sum(csi) < _MAX_AMPLITUDE
        and min(csi) >= 0
    )


class Batcher:
    def __init__(self) -> None:
        self._csi_length = 0
        self._csi_seen_s = -np.inf
        self._range_clock, self._bearing_clock = _SourceClock(), _SourceClock()

    def batch(self, time_s: float, heard: list[tuple[int, Measurement]]) -> tuple[Batch, int]:
        """The arrays, and how many packets' CSI was left out for having the wrong length.

        `heard` pairs system ids with sound measurements.
        """
        csi = [(identity, m.csi, time_s) for identity, m in heard if m.csi is not None]
        if csi and time_s > self._csi_seen_s + _LENGTH_KEPT_S:
            self._csi_length = Counter(len(values) for _, values, _ in csi).most_common(1)[0][0]
        fit = [each for each in csi if len(each[1]) == self._csi_length]
        if fit:
            self._csi_seen_s = time_s
        ranges = [(i, m.range_m, m.time_s) for i, m in heard if m.range_m is not None]
        bearings = [(i, m.bearing_deg, m.time_s) for i, m in heard if m.bearing_deg is not None]
        batch = Batch(
            _readings([(i, m.rssi_dbm, time_s) for i, m in heard if m.rssi_dbm is not None]),
            self._range_clock.adjusted(time_s, _readings(ranges)),
            self._bearing_clock.adjusted(time_s, _readings(bearings)),
            _readings(fit),
        )
        return batch, len(csi) - len(fit)


class _SourceClock:
    """Moves a source's times onto the agent's clock, and keeps the gaps between them exact."""

    def __init__(self) -> None:
        self._ahead_s = self._newest_s = np.nan

    def adjusted(self, time_s: float, readings: Readings | None) -> Readings | None:
        if readings is None:
            return None
        source_s = np.nan_to_num(readings.times_s).clip(*LIMITS["time_s"])
        newest_s = source_s.max()
        has_jumped = not abs(newest_s - self._ahead_s - time_s) <= _MOST_DELAY_S
        if has_jumped or newest_s <= self._newest_s:
            self._ahead_s = newest_s - time_s
        self._newest_s = newest_s
        times_s = source_s - self._ahead_s
        times_s[times_s < time_s - 2 * _MOST_DELAY_S] = time_s
        return readings._replace(times_s=times_s)


def _readings(entries: Sequence[tuple[int, object, float]]) -> Readings | None:
    if not entries:
        return None
    ids, values, times_s = zip(*entries, strict=True)
    return Readings(np.array(ids, np.intp), np.array(values, np.float32), np.array(times_s, float))
