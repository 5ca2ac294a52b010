"""Scores a recording round by round, as one drone with no neighbours to ask would."""

import math
from collections import deque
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
_SILENCE_ROUNDS = 3 * RATE_HZ
_MAX_DISORDER_S = 1.0
# Unix times are held only to a quarter of a microsecond.
_ROUNDING_S = 5e-7


class Row(NamedTuple):
    """One identity in one round."""

    time_s: float
    identity: str
    score: float | None
    trusted: bool
    packets: int


def _no_ballots(wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
    return wanted[:0], np.zeros((0, SYSTEM_IDS), np.int8)


class Receiver:
    def __init__(self, settings: SensingSettings) -> None:
        self._observer = Observer(settings)
        self._vetter = make_vetter(TrustSettings())
        self._dropped = 0
        # The flight code knows identities as system ids, so each borrows one while it is heard.
        self._id_of: dict[str, int] = {}
        self._free = deque(range(1, SYSTEM_IDS))
        self._heard_in: dict[str, int] = {}

    @property
    def dropped(self) -> int:
        """Measurements with an impossible value or time, or beyond a limit."""
        return self._dropped + self._observer.dropped

    def rows(self, measurements: Iterable[Measurement]) -> Iterator[Row]:
        """A round holds what arrived up to its time, which counts from the first measurement."""
        current = 0
        batch: list[Measurement] = []
        for time_s, measurement in self._timed(measurements):
            due = math.ceil((time_s - _ROUNDING_S) * RATE_HZ)
            while current < due:
                yield from self._round(current, batch)
                batch = []
                current = current + 1 if self._id_of else due
            if len(batch) < MAX_PER_ROUND:
                batch.append(measurement)
            else:
                self._dropped += 1
        yield from self._round(current, batch)

    def _timed(self, measurements: Iterable[Measurement]) -> Iterator[tuple[float, Measurement]]:
        first_s = latest_s = math.nan
        for this, following in pairwise(chain(measurements, [None])):
            assert this is not None
            if math.isnan(first_s):
                first_s = latest_s = this.time_s
            is_jump = abs(this.time_s - latest_s) > _MAX_DISORDER_S
            if is_jump and following and abs(following.time_s - latest_s) <= _MAX_DISORDER_S:
                self._dropped += 1  # One damaged time: the next record carries on as before.
                continue
            if is_jump and this.time_s < latest_s:
                raise StreamError(
                    f"the time goes back from {latest_s:.3f} to {this.time_s:.3f}; "
                    "sort the records by time"
                )
            latest_s = max(latest_s, this.time_s)
            yield latest_s - first_s, this

    def _round(self, number: int, batch: list[Measurement]) -> Iterator[Row]:
        self._forget_silent(number)
        packets: dict[str, int] = {}
        renamed = []
        for measurement in batch:
            name = measurement.identity
            if name not in self._id_of and not self._lend_id(name):
                self._dropped += 1
                continue
            self._heard_in[name], packets[name] = number, packets.get(name, 0) + 1
            renamed.append(measurement._replace(identity=str(self._id_of[name])))

        time_s, ids = number / RATE_HZ, sorted(self._id_of.values())
        scores = self._observer.observe(time_s, renamed, ids, None)
        verdicts = self._vetter.vet(time_s, np.array(ids, np.intp), scores, _no_ballots)
        trusted = dict(zip(ids, verdicts.trusted.tolist(), strict=True))
        for name, identity in sorted(self._id_of.items()):
            yield Row(time_s, name, scores.get(identity), trusted[identity], packets.get(name, 0))

    def _lend_id(self, name: str) -> bool:
        """A name that is a system id keeps it. Otherwise the longest unused one is lent."""
        if not self._free:
            return False
        is_own = name.isascii() and name.isdecimal() and int(name) in self._free
        self._id_of[name] = int(name) if is_own else self._free[0]
        self._free.remove(self._id_of[name])
        return True

    def _forget_silent(self, number: int) -> None:
        for name, heard_in in list(self._heard_in.items()):
            if number - heard_in > _SILENCE_ROUNDS:
                self._free.append(self._id_of.pop(name))
                self._vetter.forget(self._free[-1])
                del self._heard_in[name]
