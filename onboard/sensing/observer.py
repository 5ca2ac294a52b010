"""Turns a round's measurements into at most one observation X per identity."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from onboard.sensing.measurement import Measurement
from onboard.sensing.settings import SensingSettings


class Observer:
    def __init__(self, settings: SensingSettings) -> None:
        self.shared_radio: frozenset[int] = frozenset()
        """Identities whose signal now matches another identity's."""
        self.misplaced: frozenset[int] = frozenset()
        """Identities whose signal now contradicts the position that they claim."""
        self.dropped = 0
        """Measurements that could not be used."""

    def observe(
        self,
        time_s: float,
        measurements: Sequence[Measurement],
        ids: Sequence[int],
        offsets_ned_m: NDArray[np.float64] | None,
    ) -> dict[int, float]:
        """X for each of `ids` that has new evidence.

        `offsets_ned_m[i]` is where `ids[i]` claims to be, seen from this drone. It is None while
        this drone has no position of its own.
        """
        known = {str(identity): identity for identity in ids}
        return {
            known[m.identity]: m.score
            for m in measurements
            if m.identity in known and m.score is not None and 0 <= m.score <= 1
        }
