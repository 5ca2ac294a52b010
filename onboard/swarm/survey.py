"""Scores and vets every neighbour, and says what the controller must keep clear of."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from onboard.base.geo import ZERO, Motion
from onboard.base.schema import SYSTEM_IDS
from onboard.flight.health import Company
from onboard.flight.separation import Claims
from onboard.link.track import Track
from onboard.sensing.measurement import Measurement
from onboard.sensing.observer import Observer
from onboard.settings import VehicleSettings
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.reports import Filed
from onboard.trust.vetting import make_vetter

# Trusted for this long, an identity is taken for a real aircraft even after it is rejected. A
# ghost that slips through for a moment must not earn that.
_PROVEN_S = 2.0
# Claims that are not a neighbour's own are keyed past the system ids.
_RIVAL_KEY = SYSTEM_IDS
_TARGET_KEY = 2 * SYSTEM_IDS


class Survey(NamedTuple):
    heard: frozenset[int]
    trusted: frozenset[int]
    levels: bytes
    """The interim vector, as a `Report` carries it."""
    reports: Sequence[Filed]
    """The newest from each trusted neighbour."""
    claims: Claims
    company: Company


class Surveyor:
    def __init__(self, settings: VehicleSettings, neighbours: Neighbours) -> None:
        self.observer = Observer(settings.sensing)
        self._own_id = settings.system_id
        self._neighbours = neighbours
        self._vetter = make_vetter(settings.trust)
        self._roster = frozenset(settings.link.roster)
        self._trusted_rounds: dict[int, int] = {}
        self._proven_rounds = _PROVEN_S * settings.rate_hz

    def survey(
        self,
        time_s: float,
        own: Motion | None,
        measurements: Sequence[Measurement],
        target: Track | None,
    ) -> Survey:
        """`target` is the named system, which may be flying too."""
        neighbours = self._neighbours
        for identity in neighbours.expire(time_s):
            self._vetter.forget(identity)
        tracks, rivals = neighbours.tracks, neighbours.rivals
        heard, here = sorted(tracks), own.position_ned_m if own else ZERO
        motions = {k: tracks[k].seen_from(here, time_s) for k in heard}

        offsets = [offset for offset, _ in motions.values()] if own else None
        scores = self.observer.observe(time_s, measurements, heard, offsets)
        measured = bool(scores)
        # An impostor's signal must not count against the drone whose id it has taken.
        for identity in rivals:
            scores.pop(identity, None)
        ids = np.array(heard, np.intp)
        is_trusted, levels = self._vetter.vet(time_s, ids, scores, neighbours.reports.ballots)
        everyone, trusted = frozenset(heard), frozenset(compress(heard, is_trusted.tolist()))
        bodies = self._bodies(everyone, trusted)

        claims = Claims(motions, trusted, bodies, bodies - trusted)
        if rivals or target:
            others = {_RIVAL_KEY + k: rival for k, rival in rivals.items()}
            others |= {_TARGET_KEY: target} if target else {}
            claims = Claims(
                motions | {key: track.seen_from(here, time_s) for key, track in others.items()},
                # Nobody knows which of two positions is the drone, so neither steers the flock.
                trusted.difference(rivals) | {_TARGET_KEY},
                bodies | {_RIVAL_KEY + k for k in bodies} | {_TARGET_KEY},
                claims.rejected,
            )
        reports = neighbours.reports.of(trusted)
        company = self._company(len(heard), bodies, reports, measured)
        return Survey(everyone, trusted, levels.tobytes(), reports, claims, company)

    def _bodies(self, heard: frozenset[int], trusted: frozenset[int]) -> frozenset[int]:
        """Those heard that are known to be real aircraft."""
        before = self._trusted_rounds
        proven = [k for k in heard - trusted if before.get(k, 0) >= self._proven_rounds]
        self._trusted_rounds = {k: before.get(k, 0) + 1 for k in (*trusted, *proven)}
        return trusted.union(proven, heard & self._roster)

    def _company(
        self, heard: int, bodies: frozenset[int], reports: Sequence[Filed], measured: bool
    ) -> Company:
        own_id, neighbours = self._own_id, self._neighbours
        doubters = [report for report in reports if own_id not in report.trusted]
        return Company(
            heard=heard,
            bodies=len(bodies),
            impersonated=len(bodies.intersection(neighbours.rivals)),
            measured=measured,
            accusers=sum(report.accuses(own_id) for report in doubters),
            supporters=len(reports) - len(doubters),
            id_taken=own_id in neighbours.clashes_s,
        )
