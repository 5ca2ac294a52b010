"""Learns from the neighbours of real aircraft that this drone never had the chance to trust.

A drone that joins in flight, or restarts, would otherwise take a rejected drone for one more ghost,
and would not know at all of one that hovers in silence.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from statistics import median

from onboard.base.geo import LocalFrame
from onboard.link.idset import IdSet
from onboard.link.records.hazards import Hazards, LastHeard, decode_hazards
from onboard.link.telemetry import MalformedError
from onboard.link.track import Track

# A record stands for this long, so that a few lost ones do not break up a majority.
_CURRENT_S = 10.0


class Hearsay:
    def __init__(self, frame: LocalFrame, dropped: Counter[str]) -> None:
        self._frame = frame
        self._dropped = dropped
        self._told: dict[int, tuple[float, Hazards]] = {}

    def hear(self, time_s: float, records: Iterable[tuple[int, bytes]], voters: IdSet) -> None:
        for sender, body in records:
            try:
                if sender in voters:
                    self._told[sender] = time_s, decode_hazards(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def confirmed(
        self, time_s: float, voters: IdSet, tracks: Mapping[int, Track], known: IdSet
    ) -> dict[int, Track]:
        """Those that most of the `voters`, and at least two, have named, apart from the `known`."""
        self._told = {k: told for k, told in self._told.items() if told[0] > time_s - _CURRENT_S}
        told = [each for k, each in self._told.items() if k in voters]
        named = Counter(k for _, each in told for k in (each.rejected | each.silent.keys()) - known)
        confirmed = {}
        for identity, count in named.items():
            if count <= max(len(voters) / 2, 1):
                continue
            sightings = [(at_s, e.silent[identity]) for at_s, e in told if identity in e.silent]
            if identity in tracks:
                confirmed[identity] = tracks[identity]
            elif 2 * len(sightings) > count:
                confirmed[identity] = self._last_track(sightings)
        return confirmed

    def _last_track(self, sightings: list[tuple[float, LastHeard]]) -> Track:
        """The median of what the neighbours say, so that a few liars cannot move it."""
        rows = [
            (told_s - last.age_s, *self._frame.to_ned(*last.place), *last.velocity_ne_mps)
            for told_s, last in sightings
        ]
        heard_s, north_m, east_m, down_m, north_mps, east_mps = map(median, zip(*rows, strict=True))
        return Track(heard_s, 0.0, (north_m, east_m, down_m), (north_mps, east_mps, 0.0))
