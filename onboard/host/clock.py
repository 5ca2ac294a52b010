"""Unix time on a computer that may have booted with none, kept in step with the fleet.

The autopilot's clock comes first. It is not GNSS time: PX4 leaves errors of under 5 s as they
are, and a ground station can set it. That is close enough for signatures, but two drones that
are 4 s apart aim at different points of one path. So each drone also steers its clock towards
those of the neighbours that it trusts.
"""

import time
from collections.abc import Collection, Mapping

# Smaller differences from the autopilot are link delay.
_STEP_S = 1.0
# 2025-01-01. PX4 without GNSS counts from 1970 or 2000.
_PLAUSIBLE_UNIX_S = 1_735_689_600

MAX_CORRECTION_S = 10.0
"""Two autopilots that GNSS has set differ by less. No neighbour can move a clock further."""
IN_STEP_S = 0.5
"""A clock this near to the fleet's is good enough to fly by."""
# The link's delay makes every neighbour seem a little behind. If each drone slowed down for
# that, the fleet would never stop slowing down. So a clock catches up with a small gap, but
# starts to fall back only from one of `IN_STEP_S`.
_CLOSE_S = 0.1
# The clock runs this much faster or slower. It never steps back, which would make our own
# signed frames look like replays. In flight the target must not be seen to change speed.
_SLEW_ON_GROUND = 0.5
_SLEW_IN_FLIGHT = 0.05
# A neighbour whose stamps are lost or late for a moment has not thereby come to agree.
_REMEMBERED_S = 3.0


def _believable_range_s(offsets_s: Collection[float]) -> tuple[float, float]:
    """The fleet's clocks against ours, without the earliest and the latest third.

    Its middle is the fault-tolerant midpoint of Welch and Lynch. Liars that are under a third of
    the fleet can neither move clocks that agree, nor keep them apart by telling each drone
    another time.
    """
    clocks_s = sorted([0.0, *offsets_s])
    # Among three, the middle one is safe from one liar too.
    left_out = 1 if len(clocks_s) == 3 else (len(clocks_s) - 1) // 3
    return clocks_s[left_out], clocks_s[-1 - left_out]


class Clock:
    """Runs on the monotonic clock. It is set by the autopilot, else by the host or the last run."""

    def __init__(self, last_run_unix_s: float) -> None:
        self.from_autopilot = False
        self.correction_s = 0.0
        """How far the fleet has moved this clock."""
        self.error_s = 0.0
        """How far ahead of it the fleet's still is."""
        self.spread_s = 0.0
        """How far apart the fleet's clocks still are."""
        self._heard: dict[int, tuple[float, float]] = {}
        """When each neighbour's clock was last seen, and that clock less the monotonic one."""
        self._steered_s: float | None = None
        self._offset_s = max(time.time(), last_run_unix_s) - time.monotonic()
        self._falling_back = False

    def unix_s(self, monotonic_s: float) -> float:
        return monotonic_s + self._offset_s + self.correction_s

    def set(self, monotonic_s: float, autopilot_offset_s: float | None) -> None:
        """Not for use in flight, where a step would make the target jump along its path."""
        if autopilot_offset_s and monotonic_s + autopilot_offset_s > _PLAUSIBLE_UNIX_S:
            self.from_autopilot = True
            if abs(autopilot_offset_s - self._offset_s) > _STEP_S:
                self._offset_s, self.correction_s = autopilot_offset_s, 0.0

    def steer(self, monotonic_s: float, heard_s: Mapping[int, float], *, flying: bool) -> None:
        """Move towards the trusted neighbours, whose clocks less ours are `heard_s`."""
        elapsed_s = 0.0 if self._steered_s is None else monotonic_s - self._steered_s
        self._steered_s, own_s = monotonic_s, self._offset_s + self.correction_s
        self._heard |= {k: (monotonic_s, own_s + offset_s) for k, offset_s in heard_s.items()}
        offsets_s = [
            theirs_s - own_s
            for seen_s, theirs_s in self._heard.values()
            if monotonic_s - seen_s < _REMEMBERED_S
        ]
        earliest_s, latest_s = _believable_range_s(offsets_s)
        self.error_s, self.spread_s = (earliest_s + latest_s) / 2, latest_s - earliest_s
        self._falling_back = self.error_s < -(_CLOSE_S if self._falling_back else IN_STEP_S)
        # With one neighbour left in flight, there is no telling which of the two is wrong.
        if (self.error_s > _CLOSE_S or self._falling_back) and not (flying and len(offsets_s) < 2):
            most = _SLEW_IN_FLIGHT if flying else _SLEW_ON_GROUND
            # A gap under half a second is closed more gently, so as not to overshoot.
            moved_s = self.correction_s + _within(self.error_s, most) * min(elapsed_s, 1.0)
            self.correction_s = _within(moved_s, MAX_CORRECTION_S)


def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
