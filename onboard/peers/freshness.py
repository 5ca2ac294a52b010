"""Tells a key's new datagrams from recordings of its old ones.

A key's stamps keep pace with our own clock. A datagram that is behind that pace is a recording,
or else its sender's clock was set back. Only the answer to a challenge can show which.
"""

import math
from enum import Enum, auto

from onboard.link.identity.proof import Stamp, ticks_of

CLOCK_TOLERANCE_S = 15.0
"""How far two clocks in a fleet may differ."""

# A datagram's lag is its arrival time less its stamp, and its delay is the excess over the least
# lag so far. That least lag rises by this much a second while datagrams come, as queues fill.
_RELAX = 0.05
_LONGEST_RELAX_S = 1.0
# Through a silence it rises only by more than two crystals can differ.
_DRIFT = 2e-4
# Each correction of a sender's clock raises its run by one, and we may miss some of those runs.
_RUNS_AHEAD = 8


class Age(Enum):
    NEW = auto()
    OLD = auto()
    UNKNOWN = auto()
    """It begins another run, and does not fit the key's clock as we know it."""


class Freshness:
    """One key's history. Only datagrams whose signature holds may be shown to it."""

    def __init__(self, newest_ticks: int = 0, offset_s: float = 0.0) -> None:
        self.newest_ticks = newest_ticks
        self.offset_s = offset_s
        """Its Unix clock less ours. A key that was never heard is expected to agree with us."""
        self.run: int | None = None
        self.accepted_s = -math.inf
        self._past_runs: dict[int, int] = {}
        """The last stamp of each run."""
        self._least_lag_s = 0.0

    def age(
        self, time_s: float, unix_s: float, stamp: Stamp, most_delay_s: float
    ) -> tuple[Age, float]:
        """Also how much longer a new datagram took to arrive than its sender's quickest do."""
        if _repeats(stamp, self._past_runs.get(stamp.run)):
            return Age.OLD, 0.0
        if self.run is None:
            # This lag includes the whole trip, which a delay does not.
            is_late = unix_s + self.offset_s - stamp.unix_s > 2 * most_delay_s
            return Age.UNKNOWN if is_late or stamp.ticks <= self.newest_ticks else Age.NEW, 0.0
        quiet_s = time_s - self.accepted_s
        relaxed_s = _RELAX * min(quiet_s, _LONGEST_RELAX_S) + _DRIFT * quiet_s
        delay_s = time_s - stamp.unix_s - self._least_lag_s - relaxed_s
        if stamp.run == self.run:
            return Age.OLD if delay_s > most_delay_s else Age.NEW, max(delay_s, 0.0)
        # A following run began after the last datagram, so it is no older than our wait for it.
        follows = (stamp.run - self.run) % 256 <= _RUNS_AHEAD and quiet_s <= most_delay_s
        if follows and abs(delay_s) <= CLOCK_TOLERANCE_S:
            return Age.NEW, 0.0
        keeps_pace = abs(delay_s) <= most_delay_s and stamp.ticks > self.newest_ticks
        return Age.NEW if keeps_pace else Age.UNKNOWN, 0.0

    def may_have_heard(self, stamp: Stamp) -> bool:
        """Whether it is from the time just before the newest stamp, whatever its run."""
        return _repeats(stamp, self.newest_ticks)

    def accept(self, time_s: float, unix_s: float, stamp: Stamp, delay_s: float) -> None:
        self._least_lag_s = time_s - stamp.unix_s - delay_s
        self.offset_s, self.accepted_s = stamp.unix_s + delay_s - unix_s, time_s
        self._past_runs[stamp.run] = stamp.ticks
        self.run, self.newest_ticks = stamp


_REPEAT_TICKS = ticks_of(2 * CLOCK_TOLERANCE_S)


def _repeats(stamp: Stamp, last_ticks: int | None) -> bool:
    return last_ticks is not None and 0 <= last_ticks - stamp.ticks < _REPEAT_TICKS
