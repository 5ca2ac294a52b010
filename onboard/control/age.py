"""When a neighbour's position was true. A packet's arrival does not say, so clocks are echoed.

Each end notes how far its own clock leads the other's on the quickest packet. That lead is the
clocks' offset plus the delay one way, so the two leads add up to the round trip, as in NTP.
"""

import math

from onboard.link.records.pace import ECHO_WRAP_S

# No two crystals differ by more. A packet that is later than this allows was held up.
_DRIFT = 0.001
_LONGEST_DELAY_S = 2.0
_NEW_SHARE = 0.05


class PeerClock:
    def __init__(self) -> None:
        self.lead_s = math.inf
        """Our clock less the neighbour's, on its quickest packet."""
        self.delay_s: float | None = None
        """Of such a packet. None until the neighbour has echoed our clock."""
        self.usually_late_s = 0.0
        """The mean of `late_s`, over the last few dozen packets."""
        self._last: tuple[float, float] | None = None

    def late_s(self, arrived_s: float, their_clock_s: float) -> float:
        """How much longer than the quickest this packet took. `arrived_s` is on our clock."""
        if self._last is None or their_clock_s < self._last[1]:
            self.lead_s, self.delay_s = math.inf, None
        else:
            self.lead_s += _DRIFT * (arrived_s - self._last[0])
        self._last = arrived_s, their_clock_s
        self.lead_s = min(self.lead_s, arrived_s - their_clock_s)
        late_s = arrived_s - their_clock_s - self.lead_s
        self.usually_late_s += (late_s - self.usually_late_s) * _NEW_SHARE
        return late_s

    def echoed(self, their_lead_s: float) -> None:
        """A false echo only moves its sender's own claim, as a false position would."""
        if self._last:
            round_trip_s = math.remainder(self.lead_s + their_lead_s, ECHO_WRAP_S)
            if abs(round_trip_s) <= 2 * _LONGEST_DELAY_S:
                self.delay_s = max(round_trip_s / 2, 0.0)
