"""Scores and vets every neighbour, and says what the controller must keep clear of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onboard.flight.health import Company
from onboard.flight.separation import Claims
from onboard.geo import ZERO, Motion
from onboard.neighbours import Neighbours, motion_at
from onboard.sensing.measurement import Measurement
from onboard.sensing.observer import Observer
from onboard.settings import VehicleSettings
from onboard.trust.vetting import make_vetter

# Trusted for this long, an identity is taken for a real aircraft even after it is rejected. A
# ghost that slips through for a moment must not earn that.
_PROVEN_S = 2.0


class Survey(NamedTuple):
    heard: frozenset[int]
    trusted: frozenset[int]
    levels: bytes
    """The interim vector, as a `Report` carries it."""
    claims: Claims
    company: Company


class Surveyor:
    def __init__(self, settings: VehicleSettings, neighbours: Neighbours) -> None:
        self.observer = Observer(settings.sensing)
        self._own_id = settings.system_id
        self._neighbours = neighbours
        self._vetter = make_vetter(settings.trust)
        self._on_roster = np.isin(np.arange(256), settings.link.roster)
        self._trusted_rounds = np.zeros(256, np.int64)
        self._proven_rounds = _PROVEN_S * settings.rate_hz

    def survey(
        self, time_s: float, own: Motion | None, measurements: Sequence[Measurement]
    ) -> Survey:
        neighbours = self._neighbours
        for identity in neighbours.expire(time_s):
            self._vetter.forget(identity)
            self._trusted_rounds[identity] = 0
        heard, rivals = sorted(neighbours.tracks), neighbours.rivals
        tracks = [*map(neighbours.tracks.__getitem__, heard), *rivals.values()]
        positions, velocities = motion_at(time_s, tracks)
        offsets = positions - (own.position_ned_m if own else ZERO)

        scores = self.observer.observe(
            time_s, measurements, heard, offsets[: len(heard)] if own else None
        )
        measured = bool(scores)
        # An impostor's signal must not count against the drone whose id it has taken.
        for identity in rivals:
            scores.pop(identity, None)
        ids = np.array(heard, np.intp)
        is_trusted, levels = self._vetter.vet(time_s, ids, scores, neighbours.ballots)
        trusted = ids[is_trusted].tolist()
        streaks = self._trusted_rounds[ids]
        proven = streaks >= self._proven_rounds
        self._trusted_rounds[ids] = (streaks + 1) * (is_trusted | proven)
        is_body = is_trusted | proven | self._on_roster[ids]

        opinions = [
            self._own_id in report.trusted
            for _, report in neighbours.reports(trusted)
            if self._own_id in report.heard
        ]
        company = Company(
            heard=len(heard),
            bodies=int(np.count_nonzero(is_body)),
            measured=measured,
            accusers=opinions.count(False),
            supporters=opinions.count(True),
            id_taken=self._own_id in rivals,
        )
        if rivals:
            # A second transmitter may be a real drone with a wrong id, so it is avoided too.
            ids = np.append(ids, list(rivals))
            is_trusted, is_body = (np.pad(mask, (0, len(rivals))) for mask in (is_trusted, is_body))
        claims = Claims(ids, offsets, velocities, is_trusted, is_body)
        return Survey(frozenset(heard), frozenset(trusted), levels.tobytes(), claims, company)
