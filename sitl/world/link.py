"""When a datagram arrives, and whether it does, apart from range and signal strength."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from sitl.scenario.radio import RadioScenario

_Item = TypeVar("_Item")
ROUNDING_S = 1e-9


class Queue(Generic[_Item]):
    """Holds datagrams back by the link's delay and jitter, and until its next burst."""

    def __init__(self, radio: RadioScenario, rng: np.random.Generator) -> None:
        self._radio = radio
        self._rng = rng
        self._waiting: list[tuple[float, int, _Item]] = []
        self._order = itertools.count()

    def put(self, sent_s: float, item: _Item) -> None:
        radio = self._radio
        due_s = sent_s + radio.delay_s
        if radio.jitter_s:
            due_s += self._rng.uniform(0, radio.jitter_s)
        if radio.held_s:
            due_s = math.ceil((due_s - ROUNDING_S) / radio.held_s) * radio.held_s
        heapq.heappush(self._waiting, (due_s, next(self._order), item))

    def take(self, time_s: float) -> list[tuple[float, _Item]]:
        """All that is due by `time_s`, each with its time, in the order in which it was put."""
        due = []
        while self._waiting and self._waiting[0][0] <= time_s + ROUNDING_S:
            due.append(heapq.heappop(self._waiting))
        return [(due_s, item) for due_s, _, item in sorted(due, key=lambda entry: entry[1])]


class Losses:
    """`radio.loss`, for each packet by itself or in runs.

    In runs, each direction of each link is either up or down, and stays so for an exponential time.
    """

    def __init__(
        self, radio: RadioScenario, senders: int, receivers: int, rng: np.random.Generator
    ) -> None:
        self._loss = radio.loss
        self._rng = rng
        self._memory_s = radio.loss_run_s * (1 - radio.loss)
        self._down = np.zeros((senders, receivers), np.bool_)
        self._time_s = -math.inf

    def lost(self, time_s: float, senders: NDArray[np.intp]) -> NDArray[np.bool_]:
        """For one packet from each of `senders`, which receivers miss it."""
        if not self._memory_s:
            return self._rng.random((len(senders), self._down.shape[1])) < self._loss
        forgets, luck = self._rng.random((2, *self._down.shape))
        kept = forgets < math.exp(-max(time_s - self._time_s, 0) / self._memory_s)
        self._down, self._time_s = np.where(kept, self._down, luck < self._loss), time_s
        return self._down[senders]


class GroundLink:
    """From a transmitter on the ground, which is in range of everyone."""

    def __init__(self, radio: RadioScenario, receivers: int, rng: np.random.Generator) -> None:
        self._queue: Queue[Sequence[bytes]] = Queue(radio, rng)
        self._losses = Losses(radio, 1, receivers, rng)

    def send(self, time_s: float, copies: Sequence[bytes]) -> None:
        """One datagram, as each receiver would get it."""
        self._queue.put(time_s, copies)

    def arrivals(self, time_s: float, listening: Sequence[bool]) -> list[list[bytes]]:
        heard: list[list[bytes]] = [[] for _ in listening]
        for _, copies in self._queue.take(time_s):
            (lost,) = self._losses.lost(time_s, np.zeros(1, np.intp))
            for receiver in np.flatnonzero(~lost & listening).tolist():
                heard[receiver].append(copies[receiver])
        return heard
