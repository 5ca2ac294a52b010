"""Tells the log what has changed in flight, and how steadily the loop has run."""

import logging
import logging.handlers
import queue
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import accumulate

from onboard.agent import Outputs
from onboard.base.release import VERSION
from onboard.host.preflight import Result
from onboard.link.records.alert import Alert
from onboard.link.records.status import State, Trouble

_log = logging.getLogger(__name__)

# An attacker sets the pace at which identities come and go. The log's pace is ours.
_TRUST_LINE_S = 1.0
_ALERT_LINE_S = 5.0
_BIN_MS = 0.1
_BINS = 10_000


class _LossyQueueHandler(logging.handlers.QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            super().enqueue(record)


@contextmanager
def background_logging(*, verbose: bool) -> Iterator[None]:
    """Log to standard error from a thread. A stalled terminal loses lines, not the flight."""
    records: queue.Queue[logging.LogRecord] = queue.Queue(1000)
    printer = logging.StreamHandler()
    printer.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    listener = logging.handlers.QueueListener(records, printer)
    logger, handler = logging.getLogger("onboard"), _LossyQueueHandler(records)
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    logger.addHandler(handler)
    listener.start()
    _log.info("crowdvet %s", VERSION)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(queue.Full):
            listener.stop()


def in_words(name: str | None) -> str:
    return (name or "").lower().replace("_", " ")


def _listed(ids: Iterable[int]) -> str:
    return " ".join(map(str, sorted(ids))) or "nobody"


class Journal:
    def __init__(self) -> None:
        self._state = State.WAITING
        self._troubles = Trouble(0)
        self._trust: tuple[frozenset[int], int] = (frozenset(), 0)
        self._trust_line_s = float("-inf")
        self._alert, self._alert_line_s = Alert(), float("-inf")
        self._controller_failed = False
        self._findings: set[tuple[str, str, str]] = set()
        self._lateness_counts = [0] * _BINS

    def note_checks(self, results: Iterable[Result]) -> None:
        """A finding is logged when it is new, and not each time that a figure in it changes."""
        findings = {
            (check, verdict, "" if verdict == "pass" else re.sub(r"[-+\d.]", "", message)): message
            for check, verdict, message in results
        }
        for key, message in findings.items():
            if key not in self._findings:
                _log.info("check %s: %s: %s", *key[:2], message)
        self._findings = set(findings)

    def note_controller(self, fault: str | None) -> None:
        if fault and not self._controller_failed:
            _log.warning("flock.controller: %s", fault)
        self._controller_failed |= bool(fault)

    def note_round(self, time_s: float, outputs: Outputs, lateness_s: float) -> None:
        self._lateness_counts[min(max(int(lateness_s * 1e3 / _BIN_MS), 0), _BINS - 1)] += 1
        if outputs.state is not self._state and outputs.cause:
            self._state = outputs.state
            _log.info("%s (%s)", in_words(outputs.state.name), in_words(outputs.cause.name))
        if outputs.state is not State.WAITING:
            for trouble in outputs.troubles ^ self._troubles:
                change = "trouble" if trouble in outputs.troubles else "over"
                _log.warning("%s: %s", change, in_words(trouble.name))
            self._troubles = outputs.troubles
        if outputs.alert != self._alert and time_s - self._alert_line_s >= _ALERT_LINE_S:
            self._alert, self._alert_line_s = outputs.alert, time_s
            said = [
                f"{in_words(name)} {_listed(ids)}"
                for name, ids in self._alert._asdict().items()
                if ids
            ]
            _log.warning("alert: %s", "; ".join(said) or "over")
        trust = (outputs.trusted, len(outputs.heard - outputs.trusted))
        if trust != self._trust and time_s - self._trust_line_s >= _TRUST_LINE_S:
            self._trust, self._trust_line_s = trust, time_s
            _log.info("trusting %s; not trusting %d others", _listed(trust[0]), trust[1])

    def note_end(self, dropped: Mapping[str, int]) -> None:
        totals = list(accumulate(self._lateness_counts))
        late_ms = [(bisect_left(totals, q * totals[-1]) + 1) * _BIN_MS for q in (0.5, 0.99, 1)]
        _log.info("%d rounds, late by %.1f ms median, %.1f p99, %.1f worst", totals[-1], *late_ms)
        if dropped:
            _log.info("dropped: %s", ", ".join(f"{n} {cause}" for cause, n in dropped.items()))
