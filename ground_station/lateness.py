"""A command is carried out promptly or not at all.

It can wait in a browser, a tunnel, the server's socket, or the station's own queue while the
process or the computer is suspended. Only the station's clock is used to tell.
"""

import time
from collections import deque
from collections.abc import Callable

LATE_S = 4.0
"""Twice the silence after which the page says that it has no contact."""
# A request passes from the socket's backlog to its handler within this many polls.
_POLLS_TO_READ = 5


def clock_s() -> float:
    """A clock that nobody sets, and that runs on while the computer sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class StationClock:
    def __init__(self, read_s: Callable[[], float] = clock_s) -> None:
        self._read_s = read_s
        self._started_s = read_s()
        self._polls_s = deque([0.0], maxlen=_POLLS_TO_READ + 1)

    @property
    def now_s(self) -> float:
        return self._read_s() - self._started_s

    def poll(self) -> float:
        """Note a turn of the station's loop, and return the time since the last."""
        self._polls_s.append(self.now_s)
        return self._polls_s[-1] - self._polls_s[-2]

    @property
    def earliest_arrival_s(self) -> float:
        """A request that is being read now did not reach this computer before then."""
        return self._polls_s[0]

    def refusal(self, given_s: float) -> str | None:
        """Why a command that was given at `given_s` or later must not be sent."""
        age_s = self.now_s - given_s
        if age_s < 0:
            return "not sent: station_clock_s is in the future; read it from /api/state"
        if age_s > LATE_S:
            return (
                f"not sent: it may have waited {age_s:.0f} s to reach the station. "
                "Give it again if you still want it"
            )
        return None
