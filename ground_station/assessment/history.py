"""Samples of the picture over time, for charts and trails."""

from typing import NamedTuple

import numpy as np

from ground_station.assessment.identity import Place
from ground_station.assessment.picture import Picture
from ground_station.assessment.topology import Connectivity
from ground_station.ids import mask_of
from onboard.trust.votes import MAX_LEVEL

_LEVEL_CODES = np.frombuffer(b"0123456789abcde ", np.uint8)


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
