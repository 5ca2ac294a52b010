"""Unix time on a computer that may have booted with none."""

import time

# Smaller differences are link delay. Stepping for them would only make the target jump.
_STEP_S = 1.0
# 2025-01-01. PX4 without GNSS counts from 1970 or 2000.
_PLAUSIBLE_UNIX_S = 1_735_689_600


class Clock:
    """Runs on the monotonic clock. It is set by GNSS, else by the host or the last run."""

    def __init__(self, last_run_unix_s: float) -> None:
        self.from_gnss = False
        self._offset_s = max(time.time(), last_run_unix_s) - time.monotonic()

    def unix_s(self, monotonic_s: float, autopilot_offset_s: float | None) -> float:
        if autopilot_offset_s and monotonic_s + autopilot_offset_s > _PLAUSIBLE_UNIX_S:
            self.from_gnss = True
            if abs(autopilot_offset_s - self._offset_s) > _STEP_S:
                self._offset_s = autopilot_offset_s
        return monotonic_s + self._offset_s
