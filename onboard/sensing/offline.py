"""Scores a recording round by round, as one drone with no neighbours to ask would."""

import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.measurement import Measurement
from onboard.sensing.observer import MAX_PER_ROUND, Observer
from onboard.sensing.readers.decoder import StreamError
from onboard.settings.sensing import SensingSettings
from onboard.settings.trust import TrustSettings
from onboard.trust.vetting import make_vetter

RATE_HZ = 20
SILENCE_ROUNDS = 3 * RATE_HZ
_MAX_DISORDER_S = 1.0
# Unix times are held only to a quarter of a microsecond.
_ROUNDING_S = 5e-7


class Row(NamedTuple):
    """One identity in one round, at one receiver."""

    time_s: float
    identity: str
    score: float | None
    trusted: bool
    packets: int
    receiver: str | None = None
    doubt: str | None = None


class Timeline:
    """Passes over a damaged time, and refuses a recording that is out of order."""

    def __init__(self) -> None:
        self.dropped = 0

    def timed(self, measurements: Iterable[Measurement]) -> Iterator[tuple[float, Measurement]]:
        """Each with its time since the first, which never goes back."""
        first_s = latest_s = math.nan
        for this, following in pairwise(chain(measurements, [None])):
            assert this is not None
            if math.isnan(first_s):
                first_s = latest_s = this.time_s
            is_jump = abs(this.time_s - latest_s) > _MAX_DISORDER_S
            if is_jump and following and abs(following.time_s - latest_s) <= _MAX_DISORDER_S:
                self.dropped += 1  # One damaged time: the next record carries on as before.
                continue
            if is_jump and this.time_s < latest_s:
                raise StreamError(
                    f"the time goes back from {latest_s:.3f} to {this.time_s:.3f}; "
                    "sort the records by time"
                )
            latest_s = max(latest_s, this.time_s)
            yield latest_s - first_s, this


class Playback(ABC):
    """Cuts a recording into rounds.

    The flight code knows identities as system ids, so each name borrows one while it is heard.
    """

    def __init__(self) -> None:
        self._timeline = Timeline()
        self._unused = 0
        self._id_of: dict[str, int] = {}
        self._free = deque(range(1, SYSTEM_IDS))
        self._heard_in: dict[str, int] = {}

    @property
    def dropped(self) -> int:
        """Measurements with an impossible value or time, or beyond a limit."""
        return self._unused + self._timeline.dropped

    def rows(self, measurements: Iterable[Measurement]) -> Iterator[Row]:
        """A round holds what arrived up to its time, which counts from the first measurement."""
        current = 0
        batch: list[Measurement] = []
        for time_s, measurement in self._timeline.timed(measurements):
            due = math.ceil((time_s - _ROUNDING_S) * RATE_HZ)
            while current < due:
                yield from self._round(current, self._renamed(current, batch))
                batch = []
                current = current + 1 if self._id_of else due
            if len(batch) < MAX_PER_ROUND:
                batch.append(measurement)
            else:
                self._unused += 1
        yield from self._round(current, self._renamed(current, batch))

    @abstractmethod
    def _round(self, number: int, batch: list[tuple[str, Measurement]]) -> Iterator[Row]:
        """`batch` pairs each name with its measurement, which bears the borrowed id."""

    @abstractmethod
    def _forget(self, identity: int) -> None:
        """The name that had borrowed this id has gone silent."""

    def _renamed(self, number: int, batch: list[Measurement]) -> list[tuple[str, Measurement]]:
        for name, heard_in in list(self._heard_in.items()):
            if number - heard_in > SILENCE_ROUNDS:
                self._free.append(self._id_of.pop(name))
                self._forget(self._free[-1])
                del self._heard_in[name]
        renamed = []
        for measurement in batch:
            name = measurement.identity
            if name in self._id_of or self._lend_id(name):
                self._heard_in[name] = number
                renamed.append((name, measurement._replace(identity=str(self._id_of[name]))))
            else:
                self._unused += 1
        return renamed

    def _lend_id(self, name: str) -> bool:
        """A name that is a system id keeps it. Otherwise the longest unused one is lent."""
        if not self._free:
            return False
        is_own = name.isascii() and name.isdecimal() and int(name) in self._free
        self._id_of[name] = int(name) if is_own else self._free[0]
        self._free.remove(self._id_of[name])
        return True


def _no_ballots(wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
    return wanted[:0], np.zeros((0, SYSTEM_IDS), np.int8)


class Receiver(Playback):
    def __init__(self, settings: SensingSettings) -> None:
        super().__init__()
        self._observer = Observer(settings)
        self._vetter = make_vetter(TrustSettings())

    @property
    def dropped(self) -> int:
        return super().dropped + self._observer.dropped

    def _round(self, number: int, batch: list[tuple[str, Measurement]]) -> Iterator[Row]:
        time_s, ids = number / RATE_HZ, sorted(self._id_of.values())
        scores = self._observer.observe(time_s, [each for _, each in batch], ids, None)
        verdicts = self._vetter.vet(time_s, np.array(ids, np.intp), scores, _no_ballots)
        trusted = dict(zip(ids, verdicts.trusted.tolist(), strict=True))
        packets = Counter(name for name, _ in batch)
        for name, identity in sorted(self._id_of.items()):
            yield Row(time_s, name, scores.get(identity), trusted[identity], packets[name])

    def _forget(self, identity: int) -> None:
        self._vetter.forget(identity)
