"""Echoes that the neighbours hear.

An attacker can repeat a far drone's frames to receivers that do not hear the originals. They see
no second copy, and would blame that drone for the attacker's signal.
"""

from collections import Counter
from collections.abc import Iterable

from onboard.link.idset import IdSet
from onboard.link.records.alert import decode_alert
from onboard.link.telemetry import MalformedError

_LEAST_WITNESSES = 2
_ALERTS_KEPT = 4


class ReportedEchoes:
    def __init__(self, alert_period_s: float, dropped: Counter[str]) -> None:
        self._life_s = _ALERTS_KEPT * alert_period_s
        self._dropped = dropped
        self._reports: dict[int, tuple[float, IdSet]] = {}

    def update(self, time_s: float, alerts: Iterable[tuple[int, bytes]], trusted: IdSet) -> IdSet:
        """The ids that several trusted neighbours have heard twice."""
        for sender, body in alerts:
            try:
                self._reports[sender] = time_s, decode_alert(body).echoed
            except MalformedError as error:
                self._dropped[str(error)] += 1
        witnesses: Counter[int] = Counter()
        for sender, (at_s, echoed) in self._reports.items():
            if sender in trusted and time_s - at_s < self._life_s:
                witnesses.update(echoed)
        return frozenset(k for k, count in witnesses.items() if count >= _LEAST_WITNESSES)
