"""Learns from the neighbours of real aircraft that this drone never had the chance to trust.

A drone that joins in flight, or restarts, would otherwise take a rejected drone for one more ghost,
and would not know at all of one that hovers in silence. Nothing here is remembered for longer than
most of the voters go on saying it, since the first few to be vetted may all be liars.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from statistics import median
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Vector
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.condition import Condition
from onboard.link.records.hazards import decode_hazards
from onboard.link.telemetry import MalformedError
from onboard.link.track import Track
from onboard.peers.peer import Peer
from onboard.peers.reports import LatestReport
from onboard.peers.standing import Standing
from onboard.settings import VehicleSettings

# A record stands until its sender has been heard for this long without sending another.
_CURRENT_S = 10.0
# Honest neighbours differ on where a drone was last heard by the few packets that they lost.
_SAME_PLACE_M = 3.0


class _Sighting(NamedTuple):
    heard_s: float
    position_ned_m: Vector
    velocity_ned_mps: Vector


class _Word(NamedTuple):
    """One voter's newest record."""

    rejected: IdSet
    silent: dict[int, _Sighting]


class Hearsay:
    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self.rejected: IdSet = NOBODY
        self.silent: dict[int, Peer] = {}
        self._settings = settings
        self._frame = LocalFrame(settings.origin)
        self._dropped = dropped
        self._words: dict[int, _Word] = {}
        self._rounds_since: Counter[int] = Counter()
        self._has_had_several = False
        self._sightings: dict[int, _Sighting] = {}

    @property
    def has_words(self) -> bool:
        return bool(self._words or self.rejected or self.silent)

    def note_company(self, voters: int) -> None:
        """One voter's word will do only for a drone that has never had more company."""
        self._has_had_several |= voters > 1

    def update(
        self, time_s: float, records: Iterable[tuple[int, bytes]], voters: IdSet, known: Set[int]
    ) -> None:
        """This drone needs no word of the `known`. With too few voters, the last verdict stands."""
        self._read(time_s, records, voters)
        self.note_company(len(voters))
        if len(voters) >= (2 if self._has_had_several else 1):
            self._count([word for k, word in self._words.items() if k in voters], voters, known)
        self.silent = {k: drone for k, drone in self.silent.items() if k not in known}

    def _read(self, time_s: float, records: Iterable[tuple[int, bytes]], voters: IdSet) -> None:
        self._rounds_since.update(voters & self._words.keys())
        for sender, body in records:
            try:
                if sender in voters:
                    self._words[sender], self._rounds_since[sender] = self._word(time_s, body), 0
            except MalformedError as error:
                self._dropped[str(error)] += 1
        most = _CURRENT_S * self._settings.rate_hz
        self._words = {k: word for k, word in self._words.items() if self._rounds_since[k] < most}

    def _word(self, time_s: float, body: bytes) -> _Word:
        rejected, silent = decode_hazards(body)
        sightings = {
            k: _Sighting(time_s - age_s, self._frame.to_ned(*place), (*velocity, 0.0))
            for k, (age_s, place, velocity) in silent.items()
        }
        return _Word(rejected, sightings)

    def _count(self, words: Sequence[_Word], voters: IdSet, known: Set[int]) -> None:
        majority = len(voters) // 2 + 1
        named = Counter(k for word in words for k in word.rejected - known)
        self.rejected = frozenset(k for k, count in named.items() if count >= majority)

        silent = {}
        named = Counter(k for word in words for k in word.silent.keys() - known)
        for k in sorted(k for k, count in named.items() if count >= majority):
            sightings = [word.silent[k] for word in words if k in word.silent]
            middle = _median(sightings)
            agreeing = [each for each in sightings if _is_near(each, middle, _SAME_PLACE_M)]
            if len(agreeing) >= majority:
                silent[k] = self._silent_drone(k, _median(agreeing))
        self.silent = silent

    def _silent_drone(self, identity: int, last: _Sighting) -> Peer:
        """A record made of hearsay. It is the same one as before unless the word has changed."""
        if identity in self.silent and _is_near(last, self._sightings[identity], 0.1):
            return self.silent[identity]
        self._sightings[identity] = last
        track = Track(last.heard_s, 0.0, last.position_ned_m, last.velocity_ned_mps)
        return supposed_founder(identity, track)


def supposed_founder(identity: int, track: Track | None = None) -> Peer:
    """A record that is not in the table of peers, which is why its serial is negative."""
    peer = Peer(identity, -identity, None, -math.inf, LatestReport(identity), Standing.FOUNDER)
    peer.aircraft, peer.track, peer.condition = True, track, Condition()
    return peer


def _is_near(one: _Sighting, other: _Sighting, within_m: float) -> bool:
    """A difference in velocity counts by how far it would take a drone in one second."""
    apart_m = math.dist(one.position_ned_m, other.position_ned_m)
    return apart_m + math.dist(one.velocity_ned_mps, other.velocity_ned_mps) <= within_m


def _median(sightings: Sequence[_Sighting]) -> _Sighting:
    rows = [(heard_s, *position, *velocity[:2]) for heard_s, position, velocity in sightings]
    heard_s, north_m, east_m, down_m, north_mps, east_mps = map(median, zip(*rows, strict=True))
    return _Sighting(heard_s, (north_m, east_m, down_m), (north_mps, east_mps, 0.0))
