"""Reads the table of peers, and says what this drone must keep clear of."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, moved
from onboard.control.hearsay import Hearsay
from onboard.control.neighbour import Neighbour, quiet_s
from onboard.flight.situation import Situation
from onboard.link.extension import Kind
from onboard.link.records.pace import decode_pace
from onboard.link.telemetry import MalformedError
from onboard.link.track import Track
from onboard.peers.peer import Peer
from onboard.sensing.geometry.check import Located
from onboard.settings import VehicleSettings
from onboard.swarm.surroundings import Surroundings

PATH_ID = 254
"""Stands for a target that is a path or a place."""


class Traffic(NamedTuple):
    """Everything else that is in the air, or claims to be."""

    aircraft: Sequence[Neighbour]
    """Those known to be real, heard or silent, trusted or not."""
    landed: Sequence[Neighbour] = ()
    vanished: Sequence[Neighbour] = ()
    """Those that all fell silent at once. They have probably lost this drone, or the whole link."""
    doubtful: Sequence[Motion] = ()
    """The claims that are not a believed founder's. They share one small dodge."""
    target: Motion | None = None
    """The named system that the flock follows, where it really is."""
    delay_s: float = 0.0
    """The link's, as most founders have it."""
    located: Mapping[int, Located] = {}
    """Where ranging puts those whose positions are false."""
    own_error_m: Vector = ZERO
    """Where the neighbours' ranging puts this drone, from its own position."""


class Lookout:
    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self._settings = settings
        self._dropped = dropped
        self._roster = frozenset(settings.link.roster)
        self._quiet_s = quiet_s(settings)
        self._hearsay = Hearsay(settings, dropped)
        self._neighbours: dict[Peer, Neighbour] = {}
        self._delay_s = 0.0

    def look(self, now: Situation) -> Traffic:
        time_s, around = now.time_s, now.around
        strangers = self._sort_peers(time_s, around)
        self._read_paces(time_s, around)
        neighbours = self._neighbours.values()
        doubtful = [self._motion(track, time_s) for track in (*strangers, *around.rivals.values())]
        flying: list[Neighbour] = []
        landed: list[Neighbour] = []
        for each in neighbours:
            each.update(time_s, now.clock_lead_s, self._delay_s)
            founder = each.peer.founder or each.id in self._hearsay.rejected
            each.founder = founder and each.id not in around.located
            # Nobody knows which of two positions is the drone, so neither steers the flock.
            each.steers = each.peer.trusted and not (each.doubt or each.id in around.rivals)
            (landed if each.landed else flying).append(each)
            if (each.doubt or not each.founder) and not (each.silent or each.landed):
                doubtful.append(each.motion(time_s))
        vanished = self._vanished(neighbours)
        return Traffic(
            [each for each in flying if each not in vanished] if vanished else flying,
            landed,
            [each for each in vanished if not each.landed],
            doubtful,
            self._motion(around.target_body, time_s) if around.target_body else None,
            self._delay_s,
            around.located,
            around.own_position_false.offset_ned_m if around.own_position_false else ZERO,
        )

    def _sort_peers(self, time_s: float, around: Surroundings) -> list[Track]:
        """Keeps a `Neighbour` for each aircraft. Returns the tracks of the rest."""
        if (words := around.records.get(Kind.HAZARDS, ())) or self._hearsay.has_words:
            aircraft = {k for k, peer in around.peers.items() if peer.aircraft}
            voters = around.trusted - around.newcomers
            self._hearsay.update(time_s, words, voters, aircraft | {self._settings.system_id})
        self._hearsay.note_company(len(around.trusted) - len(around.newcomers))
        before, self._neighbours = self._neighbours, {}
        strangers = []
        for peer in (*around.peers.values(), *self._hearsay.silent.values()):
            if peer.track is None:
                continue
            known = before.get(peer)
            if self._is_aircraft(peer) or (known and known.unvetted and not peer.heard):
                known = self._neighbours[peer] = known or Neighbour(self._settings, peer)
                known.unvetted = peer.awaited or (known.unvetted and not peer.heard)
            elif peer.heard:
                strangers.append(peer.track)
        return strangers

    def _is_aircraft(self, peer: Peer) -> bool:
        named = peer.system_id in self._roster or peer.system_id in self._hearsay.rejected
        return peer.aircraft or peer.trusted or peer.awaited or named

    def _read_paces(self, time_s: float, around: Surroundings) -> None:
        records = around.records.get(Kind.PACE, ())
        for sender, body in records:
            try:
                report, echoes_s = decode_pace(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1
                continue
            if sender in around.peers and (neighbour := self._neighbours.get(around.peers[sender])):
                neighbour.report, neighbour.reported_s = report, time_s
                if self._settings.system_id in echoes_s:
                    neighbour.clock.echoed(echoes_s[self._settings.system_id])
        if records:
            heard = [each for each in self._neighbours.values() if each.steers and not each.silent]
            delays_s = [each.delay_s for each in heard if each.founder and each.delay_s is not None]
            self._delay_s = median_low(delays_s) if delays_s else self._delay_s

    def _vanished(self, neighbours: Iterable[Neighbour]) -> list[Neighbour]:
        """If nobody is heard: all but the earlier casualties, and those that were leaving."""
        known = [each for each in neighbours if each.peer.aircraft]
        if not known or not all(each.silent for each in known):
            return []
        together_s = max(each.heard_s for each in known) - self._quiet_s
        return [each for each in known if each.heard_s >= together_s and each.runs_the_guard]

    def _motion(self, track: Track, time_s: float) -> Motion:
        age_s = time_s - track.heard_s + self._delay_s
        velocity = track.velocity_ned_mps
        return Motion(moved(track.position_ned_m, velocity, age_s), velocity)
