"""What each identity on the swarm link has most recently said."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.geo import Vector
from onboard.graph.fram import is_newer
from onboard.link.gossip import Report, Sighting
from onboard.link.track import Fit, Track

# Two transmitters count as sharing an id until this long after the last clash.
_CONTEST_S = 2.0


class Neighbours:
    """At most one entry of each kind per system id, so memory is bounded by the id space."""

    def __init__(self, own_id: int, silence_s: float, dropped: Counter[str]) -> None:
        self._own_id = own_id
        self._silence_s = silence_s
        self._dropped = dropped
        self.tracks: dict[int, Track] = {}
        self.rivals: dict[int, Track] = {}
        """The newest claim of a second transmitter, for each id that has one."""
        self._reports: dict[int, tuple[float, Report]] = {}
        self._sightings: dict[int, tuple[float, Sighting]] = {}

    def hear_position(
        self, time_s: float, sender: int, clock_s: float, position: Vector, velocity: Vector
    ) -> None:
        track = self.tracks.get(sender)
        if sender == self._own_id:
            fit = Fit.CONFLICT
        elif track is None:
            self.tracks[sender] = Track(time_s, clock_s, position, velocity)
            return
        else:
            fit = track.offer(time_s, clock_s, position, velocity)
        if fit is not Fit.FRESH:
            self._dropped[fit.value] += 1
            if fit is Fit.CONFLICT:
                self.rivals[sender] = Track(time_s, clock_s, position, velocity)

    def hear_report(self, time_s: float, sender: int, report: Report) -> bool:
        """Keep `report` if it is the sender's newest."""
        last = self._reports.get(sender)
        if last and not is_newer(report.sequence, last[1].sequence):
            self._dropped[Fit.STALE.value] += 1
            return False
        self._reports[sender] = (time_s, report)
        return True

    def hear_sighting(self, time_s: float, sender: int, sighting: Sighting) -> None:
        self._sightings[sender] = (time_s, sighting)

    def expire(self, time_s: float) -> list[int]:
        """Drop what is too old to use. Returns the identities that have gone silent."""
        oldest_s = time_s - self._silence_s
        gone = [sender for sender, track in self.tracks.items() if track.heard_s < oldest_s]
        for sender in gone:
            del self.tracks[sender]
        for sender in [k for k, (heard_s, _) in self._reports.items() if heard_s < oldest_s]:
            del self._reports[sender]
        for sender in [
            k for k, rival in self.rivals.items() if time_s - rival.heard_s > _CONTEST_S
        ]:
            del self.rivals[sender]
        return gone

    def reports(self, senders: list[int]) -> Iterator[tuple[int, Report]]:
        """Nobody can tell whose report it is while two transmitters share the id."""
        for sender in senders:
            if sender in self._reports and sender not in self.rivals:
                yield sender, self._reports[sender][1]

    def ballots(self, wanted: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        reports = dict(self.reports(wanted.tolist()))
        votes = np.zeros((len(reports), 256), np.int8)
        for row, report in zip(votes, reports.values(), strict=True):
            report.write_levels(row)
        return np.fromiter(reports, np.intp, len(reports)), votes

    def sightings(self, senders: frozenset[int]) -> list[tuple[float, Sighting]]:
        return [
            heard
            for sender, heard in self._sightings.items()
            if sender in senders and sender not in self.rivals
        ]


def motion_at(time_s: float, tracks: list[Track]) -> tuple[NDArray[np.float64], ...]:
    """Each track's position, carried forward to `time_s`, and its velocity."""
    flat: list[float] = []
    for track in tracks:
        flat += (*track.position_ned_m, *track.velocity_ned_mps, time_s - track.heard_s)
    table = np.array(flat, np.float64).reshape(-1, 7)
    return table[:, :3] + table[:, 3:6] * table[:, 6:], table[:, 3:6]
