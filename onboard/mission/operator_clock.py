"""Tells a live command from a recording, and keeps the operator's time."""

import zlib

from onboard.link.records.commands import Command
from onboard.link.records.reasons import Answer, Reason

# Long enough for retries over a poor link, and too short to save a command for later.
COMMAND_LIFE_S = 15.0
# PX4 leaves an error of up to 5 s in its clock, and a laptop in a field has its own.
CLOCK_ERROR_S = 13.0
# What release 0.1 allowed. Its stations cannot answer a challenge, so they get no more at first.
_RELEASED_CLOCK_ERROR_S = 5.0
# More than two crystals differ by.
_DRIFT = 2e-4


class OperatorClock:
    def __init__(self, time_s: float, unix_s: float) -> None:
        """The times are those of the process's first round."""
        self.run_id = zlib.crc32(f"{time_s!r} {unix_s!r}".encode())
        self._started_s = self._time_s = time_s
        self._unix_s = unix_s
        self._offset_s: float | None = None
        self._set_at_s = time_s

    def tick(self, time_s: float, unix_s: float) -> bool:
        """Begin a round. Returns whether our own clock has jumped."""
        step_s = (unix_s - self._unix_s) - (time_s - self._time_s)
        self._time_s, self._unix_s = time_s, unix_s
        return abs(step_s) > _RELEASED_CLOCK_ERROR_S

    @property
    def knows_the_time(self) -> bool:
        return self._offset_s is not None

    @property
    def operator_s(self) -> float:
        """The time on the operator's clock. Until that has been heard, on our own."""
        return self._unix_s if self._offset_s is None else self._time_s + self._offset_s

    def forget_the_time(self) -> None:
        self._offset_s = None

    def it_is_at_least(self, operator_s: float) -> None:
        """A delay can only make a reading too early, so the latest of them is the best."""
        offset_s = operator_s - self._time_s
        drift_s = _DRIFT * (self._time_s - self._set_at_s)
        if self._offset_s is None or offset_s > self._offset_s - drift_s:
            self._offset_s, self._set_at_s = offset_s, self._time_s

    def doubt(self, command: Command) -> Answer | None:
        """Why an authentic command may be a recording. None if it is live."""
        issued_s, delay_s = command.issued_unix_us / 1e6, command.sent_after_s
        sent_s = issued_s + (delay_s or 0.0)
        if not -CLOCK_ERROR_S < self._unix_s - sent_s <= COMMAND_LIFE_S:
            return Answer(Reason.CLOCK, round(abs(self._unix_s - sent_s)))
        # Nothing issued before this process began is obeyed, so a restart reopens no replay.
        age_s, uptime_s = self._unix_s - issued_s, self._time_s - self._started_s
        if age_s + CLOCK_ERROR_S > uptime_s:
            if delay_s is None:
                live = -_RELEASED_CLOCK_ERROR_S < age_s <= uptime_s
                return None if live else Answer(Reason.BEFORE_START)
            if delay_s > uptime_s:
                return Answer(Reason.BEFORE_START)
            # The clocks are too rough to tell, but no recording can quote this run's id.
            if self.run_id not in command.run_ids:
                return Answer(Reason.UNCONFIRMED, self.run_id)
        if delay_s is not None:
            self.it_is_at_least(sent_s)
        return None
