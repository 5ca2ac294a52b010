"""What the peers currently say of each other."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.link.idset import IdSet
from onboard.link.telemetry import MalformedError
from onboard.peers.reports import LatestReport
from onboard.peers.table import PeerTable
from onboard.settings.link import Profile

# After a clash, an id's reports are ignored for this long. A forger gets one round of votes before
# it is noticed, and could otherwise repeat that again and again.
_VOID_S = 30.0
_ECHO_WITNESSES = 2
_ALERTS_KEPT = 4


class Votes:
    def __init__(self, table: PeerTable, timing: Profile, dropped: Counter[str]) -> None:
        self.time_s = 0.0
        """Of this round."""
        self._table, self._timing, self._dropped = table, timing, dropped

    def reports(self, senders: Iterable[int]) -> list[LatestReport]:
        peers, reports = self._table.peers, []
        oldest_s, void_since_s = self.time_s - self._timing.silence_s, self.time_s - _VOID_S
        for sender in senders:
            peer = peers[sender]
            if peer.report.heard_s >= oldest_s and peer.clash_s <= void_since_s:
                try:
                    peer.report.read()
                    reports.append(peer.report)
                except MalformedError as error:
                    self._dropped[str(error)] += 1
                    peer.report.heard_s = -math.inf
        return reports

    def ballots(self, wanted: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        """Each voter's own evidence, by system id."""
        reports = self.reports(wanted.tolist())
        votes = np.frombuffer(b"".join([report.levels for report in reports]), np.int8)
        senders = np.array([report.sender for report in reports], np.intp)
        return senders, votes.reshape(-1, SYSTEM_IDS)

    def verdicts(self, wanted: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        """The same with a 1 for each id that the voter trusts, as a user's rule is given them."""
        reports = self.reports(wanted.tolist())
        votes = np.zeros((len(reports), SYSTEM_IDS), np.int8)
        for row, report in zip(votes, reports, strict=True):
            row[list(report.trusted)] = 1
        return np.array([report.sender for report in reports], np.intp), votes

    def echoed(self) -> IdSet:
        """The ids that several founders have heard twice.

        An attacker can repeat a far drone's frames to receivers that do not hear the originals.
        They see no second copy, and would blame that drone for the attacker's signal.
        """
        table, oldest_s = self._table, self.time_s - _ALERTS_KEPT * self._timing.status_s
        alerts = [table.peers[k].echoes for k in table.trusted & table.founders]
        witnesses = Counter(k for at_s, ids in alerts if at_s > oldest_s for k in ids)
        return frozenset(k for k, count in witnesses.items() if count >= _ECHO_WITNESSES)
