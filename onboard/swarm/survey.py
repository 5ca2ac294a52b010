"""Scores and vets every neighbour, and says what the controller must keep clear of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.flight.health import Company
from onboard.flight.separation import Claims
from onboard.geo import ZERO, Motion
from onboard.link.track import Track
from onboard.sensing.measurement import Measurement
from onboard.sensing.observer import Observer
from onboard.settings import VehicleSettings
from onboard.swarm.neighbours import Neighbours, motion_at
from onboard.trust.vetting import make_vetter

# Trusted for this long, an identity is taken for a real aircraft even after it is rejected. A
# ghost that slips through for a moment must not earn that.
_PROVEN_S = 2.0
# Claims that are not a neighbour's own are keyed past the system ids.
_RIVAL_KEY = 256
_TARGET_KEY = 512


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
            self._trusted_rounds[identity] = 0
        heard, rivals = sorted(neighbours.tracks), neighbours.rivals
        tracks = [*map(neighbours.tracks.__getitem__, heard), *rivals.values()]
        tracks += [target] if target else []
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
        is_trusted, levels = self._vetter.vet(time_s, ids, scores, neighbours.reports.ballots)
        trusted = ids[is_trusted].tolist()
        streaks = self._trusted_rounds[ids]
        proven = streaks >= self._proven_rounds
        self._trusted_rounds[ids] = (streaks + 1) * (is_trusted | proven)
        is_body = is_trusted | proven | self._on_roster[ids]

        is_sure = is_trusted
        if rivals:
            # Nobody knows which of two positions is the drone, so neither steers the flock.
            is_sure = is_trusted & ~np.isin(ids, list(rivals))
        others = [
            *(
                (_RIVAL_KEY + k, False, k in heard and is_body[heard.index(k)], False)
                for k in rivals
            ),
            *([(_TARGET_KEY, True, True, False)] if target else []),
        ]
        columns: list[NDArray[Any]] = [ids, is_sure, is_body, is_body & ~is_trusted]
        if others:
            columns = [*map(np.append, columns, zip(*others, strict=True))]
        keys, sure, bodies, rejected = columns
        return Survey(
            frozenset(heard),
            frozenset(trusted),
            levels.tobytes(),
            Claims(keys, offsets, velocities, sure, bodies, rejected),
            self._company(len(heard), ids[is_body].tolist(), trusted, measured),
        )

    def _company(
        self, heard: int, bodies: list[int], trusted: list[int], measured: bool
    ) -> Company:
        neighbours = self._neighbours
        reports = neighbours.reports.of(trusted).values()
        doubters = [report for report in reports if self._own_id not in report.trusted]
        return Company(
            heard=heard,
            bodies=len(bodies),
            impersonated=len(neighbours.rivals.keys() & bodies),
            measured=measured,
            accusers=sum(report.level_of(self._own_id) < 0 for report in doubters),
            supporters=len(reports) - len(doubters),
            id_taken=self._own_id in neighbours.clashes_s,
        )
