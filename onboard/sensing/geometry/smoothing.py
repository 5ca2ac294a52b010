"""This drone's range to each neighbour now, and its rate, from the last few samples."""

from collections import deque
from itertools import combinations
from statistics import median

from onboard.link.records.ranges import Range
from onboard.sensing.scorers.batch import Readings

# Five samples outvote one wild one, and UWB gives about three of those in a thousand.
_SAMPLES, _FEWEST = 5, 3
_SAMPLE_LIFE_S, _SILENT_AFTER_S = 2.0, 0.6
# Samples that are closer in time than this say nothing of the rate.
_LEAST_STEP_S = 0.02


class RangeSmoother:
    def __init__(self) -> None:
        self._samples: dict[int, deque[tuple[float, float]]] = {}

    def reset(self, identity: int) -> None:
        self._samples.pop(identity, None)

    def add(self, readings: Readings) -> None:
        for identity, range_m, time_s in zip(*(each.tolist() for each in readings), strict=True):
            self._samples.setdefault(identity, deque(maxlen=_SAMPLES)).append((time_s, range_m))

    def ranges(self, time_s: float) -> dict[int, Range]:
        """The Theil-Sen line through each neighbour's samples, at `time_s`."""
        found = {}
        for identity, kept in self._samples.items():
            samples = [(time_s - at_s, m) for at_s, m in kept if time_s - at_s < _SAMPLE_LIFE_S]
            if len(samples) < _FEWEST or samples[-1][0] > _SILENT_AFTER_S:
                continue
            rates_mps = [
                (later_m - earlier_m) / (older_s - newer_s)
                for (older_s, earlier_m), (newer_s, later_m) in combinations(samples, 2)
                if older_s - newer_s > _LEAST_STEP_S
            ]
            rate_mps = median(rates_mps or [0.0])
            found[identity] = Range(median(m + rate_mps * age_s for age_s, m in samples), rate_mps)
        return found
