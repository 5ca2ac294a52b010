"""What each identity on the swarm link has most recently said."""

from collections import Counter

from onboard.base.geo import Vector
from onboard.link.records.gossip import Sighting
from onboard.link.telemetry import Heartbeat
from onboard.link.track import Fit, Track
from onboard.swarm.reports import Reports

# Two transmitters count as sharing an id until this long after the last clash.
_CONTEST_S = 2.0


class Neighbours:
    """A fixed number of entries per system id, so memory is bounded by the id space."""

    def __init__(self, silence_s: float, dropped: Counter[str]) -> None:
        self._silence_s = silence_s
        self._dropped = dropped
        self.tracks: dict[int, Track] = {}
        self.rivals: dict[int, Track] = {}
        """The newest position from a second transmitter, for each id that has one."""
        self.clashes_s: dict[int, float] = {}
        """When two transmitters last contradicted each other, for each id that they share."""
        self.heartbeats: dict[int, Heartbeat] = {}
        self.reports = Reports(silence_s, dropped)
        self._runs: dict[int, int] = {}
        self._sightings: dict[int, tuple[float, Sighting]] = {}

    def hear_position(
        self, time_s: float, sender: int, clock_s: float, position: Vector, velocity: Vector
    ) -> None:
        track = self.tracks.get(sender)
        if track is None:
            self.tracks[sender] = Track(time_s, clock_s, position, velocity)
            return
        fit = track.offer(time_s, clock_s, position, velocity)
        if fit is not Fit.FRESH:
            self.refuse(time_s, sender, fit)
            if fit is Fit.CONFLICT:
                self.rivals[sender] = Track(time_s, clock_s, position, velocity)

    def hear_proven_position(
        self, time_s: float, sender: int, run: int, claim: tuple[float, Vector, Vector]
    ) -> bool:
        """A jump is an estimator reset, or the sender's own lie. False if its clock stood still."""
        track = self.tracks.get(sender)
        if track is None:
            self.tracks[sender] = Track(time_s, *claim)
        elif run == self._runs.get(sender) and not track.is_after(claim[0]):
            return False
        else:
            track.move(time_s, *claim)
        self._runs[sender] = run
        return True

    def forget(self, identity: int) -> None:
        """The id has passed to another holder."""
        for table in (self.tracks, self.rivals, self.clashes_s, self.heartbeats, self._sightings):
            table.pop(identity, None)
        self.reports.forget(identity)

    def hear_report(self, time_s: float, sender: int, body: bytes) -> None:
        fit = self.reports.hear(time_s, sender, body)
        if fit is not Fit.FRESH:
            self.refuse(time_s, sender, fit)

    def hear_sighting(self, time_s: float, sender: int, sighting: Sighting) -> None:
        self._sightings[sender] = (time_s, sighting)

    def refuse(self, time_s: float, sender: int, fit: Fit) -> None:
        self._dropped[fit.value] += 1
        if fit is Fit.CONFLICT:
            self.clashes_s[sender] = time_s
            self.reports.void(time_s, sender)

    def expire(self, time_s: float) -> list[int]:
        """Drop what is too old to use. Returns the identities that have gone silent."""
        oldest_s = time_s - self._silence_s
        gone = [sender for sender, track in self.tracks.items() if track.heard_s < oldest_s]
        for sender in gone:
            del self.tracks[sender]
        self.reports.expire(time_s)
        if self.clashes_s:
            oldest_s = time_s - _CONTEST_S
            self.clashes_s = {k: at_s for k, at_s in self.clashes_s.items() if at_s >= oldest_s}
            self.rivals = {
                k: rival for k, rival in self.rivals.items() if rival.heard_s >= oldest_s
            }
        return gone

    def sightings(self, senders: frozenset[int]) -> list[tuple[float, Sighting]]:
        return [
            heard
            for sender, heard in self._sightings.items()
            if sender in senders and sender not in self.clashes_s
        ]
