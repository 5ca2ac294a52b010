"""The loss that a full channel adds to the radio's own."""

from collections import deque
from collections.abc import Iterable

from onboard.link.airtime import USABLE_SHARE, Medium

# About what the radios' queues can smooth over. A shorter burst is delayed, not lost.
_WINDOW_S = 0.5


class Channel:
    """One channel that every radio shares, as in a flock whose drones all hear each other.

    It carries everything up to `USABLE_SHARE` of its time, and no more however much is offered.
    The excess is lost at random, whoever sent it.
    """

    def __init__(self, medium: Medium, drones: int) -> None:
        self._medium = medium
        # A datagram is for every other drone, and for the ground station.
        self._listeners = drones
        self._offered: deque[tuple[float, float]] = deque()
        self.share = 0.0
        """The airtime that was offered lately, over the time that there was. It may exceed 1."""

    def loss(self, time_s: float, sizes_bytes: Iterable[int]) -> float:
        """Offer the datagrams sent at `time_s`. Returns the chance that each of them is lost."""
        airtime_s = sum(
            self._medium.airtime_s(size, self._listeners) for size in sizes_bytes if size
        )
        self._offered.append((time_s, airtime_s))
        while self._offered[0][0] <= time_s - _WINDOW_S + 1e-9:
            self._offered.popleft()
        self.share = sum(each_s for _, each_s in self._offered) / _WINDOW_S
        return 1 - USABLE_SHARE / self.share if self.share > USABLE_SHARE else 0.0
