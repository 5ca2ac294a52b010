"""Each neighbour's newest trust report, and whether somebody else is writing in its name."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.graph.fram import is_newer
from onboard.link.records.gossip import ReportDecoder, report_sequence
from onboard.link.telemetry import MalformedError
from onboard.link.track import Fit

# A report that is this many behind the newest cannot just be late, so it shows a second sender.
_REMEMBERED = 32
# After a clash, an id's reports are ignored for this long. A forger gets one round of votes before
# it is noticed, and could otherwise repeat that again and again.
_VOID_S = 30.0


class Filed(ReportDecoder):
    """One sender's recent reports. Its decoded fields are current once `Reports.of` has run."""

    __slots__ = ("bodies", "heard_s", "sender", "sequence", "unread")

    def __init__(self, sender: int) -> None:
        super().__init__()
        self.sender, self.heard_s, self.sequence = sender, 0.0, 0
        self.bodies = [b""] * _REMEMBERED
        self.unread = b""


class Reports:
    """Only the reports that are asked for get decoded, so ghosts and floods cost little."""

    def __init__(self, silence_s: float, dropped: Counter[str]) -> None:
        self._silence_s = silence_s
        self._dropped = dropped
        self._files: dict[int, Filed] = {}
        self._void_until_s: dict[int, float] = {}

    def hear(self, time_s: float, sender: int, body: bytes) -> Fit:
        sequence, file = report_sequence(body), self._files.get(sender)
        slot = sequence % _REMEMBERED
        if file is None:
            file = self._files[sender] = Filed(sender)
        elif not is_newer(sequence, file.sequence):
            known = file.bodies[slot]
            rewritten = known[:2] == body[:2] and known != body
            lost = (file.sequence - sequence) % 65536 >= _REMEMBERED
            return Fit.CONFLICT if rewritten or lost else Fit.STALE
        file.heard_s, file.sequence, file.unread = time_s, sequence, body
        file.bodies[slot] = body
        return Fit.FRESH

    def hear_proven(self, time_s: float, sender: int, body: bytes) -> None:
        """Its proof has shown it to be the newest, even if a restart has reset its sequence."""
        sequence = report_sequence(body)
        file = self._files.get(sender) or self._files.setdefault(sender, Filed(sender))
        file.heard_s, file.sequence, file.unread = time_s, sequence, body

    def forget(self, sender: int) -> None:
        self._files.pop(sender, None)
        self._void_until_s.pop(sender, None)

    def void(self, time_s: float, sender: int) -> None:
        """Two transmitters share this id, so nobody can tell whose reports these are."""
        self._void_until_s[sender] = time_s + _VOID_S

    def expire(self, time_s: float) -> None:
        oldest_s = time_s - self._silence_s
        for sender in [k for k, file in self._files.items() if file.heard_s < oldest_s]:
            del self._files[sender]
        self._void_until_s = {k: end_s for k, end_s in self._void_until_s.items() if end_s > time_s}

    def of(self, senders: Iterable[int]) -> list[Filed]:
        reports = []
        for sender in senders:
            file = self._files.get(sender)
            if file is None or sender in self._void_until_s:
                continue
            try:
                if file.unread:
                    file.decode(file.unread)
                    file.unread = b""
                reports.append(file)
            except MalformedError as error:
                self._dropped[str(error)] += 1
                del self._files[sender]
        return reports

    def ballots(self, wanted: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        reports = self.of(wanted.tolist())
        votes = np.frombuffer(b"".join([report.levels for report in reports]), np.int8)
        senders = np.array([report.sender for report in reports], np.intp)
        return senders, votes.reshape(-1, SYSTEM_IDS)
