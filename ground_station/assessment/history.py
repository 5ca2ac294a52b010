"""Samples of the picture over time, for charts and trails."""

from typing import NamedTuple

import numpy as np

from ground_station.assessment.identity import Place
from ground_station.assessment.picture import Picture
from ground_station.assessment.topology import Connectivity
from ground_station.ids import mask_of
from onboard.trust.votes import MAX_LEVEL

_LEVEL_CODES = np.frombuffer(b"0123456789abcde ", np.uint8)
_FIRST_SLOT_S = 0.5
_MOST_SLOTS = 480


class Sample(NamedTuple):
    time_s: float
    error_m: float | None
    perceived: Connectivity | None
    vetted: Connectivity | None
    evidence: str
    """By system id, the level plus 7 as a hex digit, or a space where there is no evidence."""
    target: Place | None
    places: dict[int, Place]
    """Of the launched drones."""


class ErrorTrace:
    """The tracking error of a whole flight, in bounded memory.

    Each slot of time keeps its worst moment, so that a long flight hides no excursion.
    """

    def __init__(self) -> None:
        self.points: list[tuple[float, float | None]] = []
        """Times and errors."""
        self._slot_s = _FIRST_SLOT_S

    def add(self, time_s: float, error_m: float | None) -> None:
        self._keep(time_s, error_m)
        if len(self.points) > _MOST_SLOTS:
            points, self.points = self.points, []
            self._slot_s *= 2
            for point in points:
                self._keep(*point)

    def _keep(self, time_s: float, error_m: float | None) -> None:
        if not self.points or time_s // self._slot_s > self.points[-1][0] // self._slot_s:
            self.points.append((time_s, error_m))
        elif error_m is not None and error_m >= (self.points[-1][1] or 0.0):
            self.points[-1] = (time_s, error_m)


def sample_of(picture: Picture) -> Sample:
    levels = np.where(mask_of(picture.present), picture.evidence, np.nan)
    codes = np.nan_to_num(np.rint(levels) + MAX_LEVEL, nan=-1).astype(np.intp)
    return Sample(
        picture.time_s,
        picture.tracking.error_m,
        picture.perceived,
        picture.vetted,
        _LEVEL_CODES[codes].tobytes().decode(),
        picture.tracking.target,
        {
            sender: fix[1:3]
            for sender in picture.launched & picture.on_air
            if (fix := picture.identities[sender].current_fix(picture.time_s))
        },
    )
