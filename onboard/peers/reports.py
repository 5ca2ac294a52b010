"""One peer's newest trust report, and whether somebody else is writing in its name."""

import math

from onboard.graph.fram import is_newer
from onboard.link.records.gossip import ReportDecoder, report_sequence
from onboard.link.track import Fit

# A report that is this many behind the newest cannot just be late, so it shows a second sender.
_REMEMBERED = 32


class LatestReport(ReportDecoder):
    """It is decoded only when `read` is called, so ghosts and floods cost little."""

    __slots__ = ("_bodies", "_unread", "heard_s", "sender", "sequence")

    def __init__(self, sender: int) -> None:
        super().__init__()
        self.sender, self.heard_s, self.sequence = sender, -math.inf, 0
        self._bodies: dict[int, bytes] = {}
        self._unread = b""

    def offer(self, time_s: float, body: bytes, silence_s: float) -> Fit:
        """For a sender without a key: take the report if it continues the last ones."""
        sequence = report_sequence(body)
        if time_s - self.heard_s > silence_s:
            self._bodies.clear()
        elif not is_newer(sequence, self.sequence):
            known = self._bodies.get(sequence % _REMEMBERED, b"")
            rewritten = known[:2] == body[:2] and known != body
            lost = (self.sequence - sequence) % 65536 >= _REMEMBERED
            return Fit.CONFLICT if rewritten or lost else Fit.STALE
        self._bodies[sequence % _REMEMBERED] = body
        self.take(time_s, body)
        return Fit.FRESH

    def take(self, time_s: float, body: bytes) -> None:
        self.heard_s, self.sequence, self._unread = time_s, report_sequence(body), body

    def read(self) -> None:
        """Bring the decoded fields up to date. Raises `MalformedError`."""
        if self._unread:
            body, self._unread = self._unread, b""
            self.decode(body)
