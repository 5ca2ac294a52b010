"""Each neighbour's newest trust report, and whether somebody else is writing in its name."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from onboard.graph.fram import Row, is_newer
from onboard.link.gossip import Report, ReportDecoder, report_sequence
from onboard.link.telemetry import MalformedError
from onboard.link.track import Fit
from onboard.schema import SYSTEM_IDS

# A report further behind than this is not merely late.
_REMEMBERED = 32
# A forger gets one round of votes before it is seen. This keeps it from doing so again and again.
_VOID_S = 30.0


class _File:
    __slots__ = ("bodies", "decode", "heard_s", "report", "sequence")

    def __init__(self) -> None:
        self.heard_s, self.sequence = 0.0, 0
        self.bodies = [b""] * _REMEMBERED
        self.decode = ReportDecoder().decode
        self.report: Report | None = None


class Reports:
    """Only the reports that are asked for get decoded, so ghosts and floods cost little."""

    def __init__(self, silence_s: float, dropped: Counter[str]) -> None:
        self._silence_s = silence_s
        self._dropped = dropped
        self._files: dict[int, _File] = {}
        self._void_until_s: dict[int, float] = {}

    def hear(self, time_s: float, sender: int, body: bytes) -> Fit:
        sequence, file = report_sequence(body), self._files.get(sender)
        slot = sequence % _REMEMBERED
        if file is None:
            file = self._files[sender] = _File()
        elif not is_newer(sequence, file.sequence):
            known = file.bodies[slot]
            rewritten = known[:2] == body[:2] and known != body
            lost = (file.sequence - sequence) % 65536 >= _REMEMBERED
            return Fit.CONFLICT if rewritten or lost else Fit.STALE
        file.heard_s, file.sequence, file.report = time_s, sequence, None
        file.bodies[slot] = body
        return Fit.FRESH

    def void(self, time_s: float, sender: int) -> None:
        """Two transmitters share this id, so nobody can tell whose reports these are."""
        self._void_until_s[sender] = time_s + _VOID_S

    def expire(self, time_s: float) -> None:
        oldest_s = time_s - self._silence_s
        for sender in [k for k, file in self._files.items() if file.heard_s < oldest_s]:
            del self._files[sender]
        self._void_until_s = {k: end_s for k, end_s in self._void_until_s.items() if end_s > time_s}

    def of(self, senders: Iterable[int]) -> dict[int, Report]:
        reports = {}
        for sender in senders:
            file = self._files.get(sender)
            if file is None or sender in self._void_until_s:
                continue
            try:
                file.report = file.report or file.decode(file.bodies[file.sequence % _REMEMBERED])
                reports[sender] = file.report
            except MalformedError as error:
                self._dropped[str(error)] += 1
                del self._files[sender]
        return reports

    def rows(self, time_s: float, reports: Mapping[int, Report]) -> list[Row]:
        """The first-hand rows of FRAM's matrix."""
        return [
            Row(sender, report.sequence, time_s - self._files[sender].heard_s, report.trusted)
            for sender, report in reports.items()
        ]

    def ballots(self, wanted: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        reports = self.of(wanted.tolist())
        levels = b"".join([report.by_system_id() for report in reports.values()])
        votes = np.frombuffer(levels, np.int8).reshape(-1, SYSTEM_IDS)
        return np.array(list(reports), np.intp), votes
