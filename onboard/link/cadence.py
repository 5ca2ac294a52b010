"""Periodic sending, driven by the caller's clock."""


class Every:
    """True once per period, keeping its cadence through jitter."""

    def __init__(self, period_s: float, round_s: float) -> None:
        self._period_s = period_s
        self._slack_s = round_s / 2
        self._next_s = float("-inf")

    def due(self, time_s: float) -> bool:
        if time_s + self._slack_s < self._next_s:
            return False
        on_time = time_s - self._next_s < self._period_s
        self._next_s = (self._next_s if on_time else time_s) + self._period_s
        return True
