"""Tells a key's new datagrams from recordings of its old ones."""

import math

from onboard.link.identity.proof import Stamp, ticks_of, unix_s_of

CLOCK_TOLERANCE_S = 15.0
"""How far two clocks in a fleet may differ."""

# A datagram's lag is its arrival time less its stamp, and its delay is the excess over the least
# lag so far. That least lag rises by this many seconds a second, because clocks and queues drift.
_RELAX = 0.05
# Each correction of a sender's clock raises its run by one, and we may miss some of those runs.
_RUNS_AHEAD = 8
# After this long a silence the sender may have restarted, so its run may be any number.
_RESTART_S = 1.0


class Freshness:
    """One key's history. Only datagrams whose signature holds may be passed to `accept`."""

    def __init__(self, newest_ticks: int = 0) -> None:
        self.newest_ticks = newest_ticks
        self.run: int | None = None
        self._past_runs: dict[int, int] = {}
        """The last stamp of each run."""
        self._least_lag_s, self._heard_s = 0.0, -math.inf

    def is_new(self, time_s: float, stamp: Stamp, unix_s: float | None) -> bool:
        """`unix_s` is our own time, or None if the fleet is not known to share one."""
        if stamp.run == self.run:
            return stamp.ticks > self.newest_ticks
        if unix_s is not None and abs(stamp.unix_s - unix_s) > CLOCK_TOLERANCE_S:
            return False
        if 0 <= self._past_runs.get(stamp.run, 0) - stamp.ticks < ticks_of(2 * CLOCK_TOLERANCE_S):
            return False
        if stamp.ticks > self.newest_ticks:
            return True
        if unix_s is not None and self.newest_ticks > ticks_of(unix_s + CLOCK_TOLERANCE_S):
            # The last run's clock was far ahead, and has been put right.
            return True
        # A run may begin before the last one ended, if the sender's clock was set back. Just after
        # our own restart no run is known, so that cannot be told from a recording.
        if self.run is None or unix_s_of(self.newest_ticks - stamp.ticks) > CLOCK_TOLERANCE_S:
            return False
        return (stamp.run - self.run) % 256 <= _RUNS_AHEAD or time_s - self._heard_s > _RESTART_S

    def delay_s(self, time_s: float, stamp: Stamp) -> float:
        """How much longer this datagram took to arrive than the run's quickest did."""
        if stamp.run != self.run:
            return 0.0
        least_lag_s = self._least_lag_s + _RELAX * (time_s - self._heard_s)
        return max(time_s - stamp.unix_s - least_lag_s, 0.0)

    def accept(self, time_s: float, stamp: Stamp, delay_s: float) -> None:
        self._least_lag_s = time_s - stamp.unix_s - delay_s
        self._heard_s = time_s
        self._past_runs[stamp.run] = stamp.ticks
        self.run, self.newest_ticks = stamp
