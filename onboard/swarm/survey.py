"""Scores and vets every neighbour."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from onboard.base.geo import Motion
from onboard.link.idset import NOBODY, IdSet
from onboard.sensing.measurement import Measurement
from onboard.sensing.observer import Observer
from onboard.settings import VehicleSettings
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.surroundings import Records
from onboard.trust.vetting import make_vetter


class Hearing(NamedTuple):
    """One round's evidence."""

    measurements: Sequence[Measurement]
    disputed: IdSet
    """Ids under which another radio is transmitting too, so that a measurement may be of that."""
    records: Records
    gone: Sequence[int]
    """Identities that must be vetted afresh if they are heard again."""


class Survey(NamedTuple):
    heard: IdSet
    trusted: IdSet
    newcomers: IdSet
    """Those of `trusted` that joined in flight."""
    levels: bytes
    """The interim vector, as a `Report` carries it."""
    measured: bool
    shared_radio: IdSet
    misplaced: IdSet
    records: Sequence[bytes]
    """For the neighbours, in this round's datagram."""


class Surveyor:
    def __init__(self, settings: VehicleSettings, neighbours: Neighbours) -> None:
        self._observer = Observer(settings.sensing)
        self._neighbours = neighbours
        self._vetter = make_vetter(settings.trust)
        self._founders: IdSet = NOBODY

    @property
    def founders(self) -> IdSet:
        """The identities that this drone trusted when it began to flock."""
        return self._founders

    def restore(self, trusted: IdSet, founders: IdSet) -> None:
        """Resume the verdicts of an earlier process in the same flight."""
        self._founders = founders

    def reset(self, identity: int) -> None:
        """`identity` has passed to another key, so nothing that was learned about it holds."""
        self._vetter.forget(identity)
        self._founders -= {identity}

    def survey(
        self, time_s: float, own: Motion | None, hearing: Hearing, *, under_way: bool
    ) -> Survey:
        """`under_way` is true from the moment that this drone first flocks."""
        neighbours, observer = self._neighbours, self._observer
        for identity in hearing.gone:
            self._vetter.forget(identity)
        heard, offsets = sorted(neighbours.tracks), None
        if own:
            here = own.position_ned_m
            offsets = [neighbours.tracks[k].seen_from(here, time_s)[0] for k in heard]
        scores = observer.observe(time_s, hearing.measurements, heard, offsets)
        measured = bool(scores)
        # An impostor's signal must not count against the drone whose id it has taken.
        for identity in hearing.disputed:
            scores.pop(identity, None)
        ids = np.array(heard, np.intp)
        is_trusted, levels = self._vetter.vet(time_s, ids, scores, neighbours.reports.ballots)
        return Survey(
            frozenset(heard),
            frozenset(compress(heard, is_trusted.tolist())),
            NOBODY,
            levels.tobytes(),
            measured,
            observer.shared_radio,
            observer.misplaced,
            (),
        )
