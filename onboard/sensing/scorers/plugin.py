"""The base class of a user's own scorer, and how one is loaded."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from onboard.base.plugins import load_plugin
from onboard.sensing.measurement import Measurement


class Scorer(ABC):
    """Name a subclass in `sensing.scorers`. It is built once, with no arguments."""

    @abstractmethod
    def score(
        self,
        time_s: float,
        measurements: Mapping[int, Sequence[Measurement]],
        offsets_ned_m: Mapping[int, Sequence[float]],
    ) -> Mapping[int, float]:
        """X from 0 (fake) to 1 (genuine), for the identities that it has an opinion on.

        `measurements` holds this round's, by system id. `offsets_ned_m` holds where each identity
        claims to be, seen from this drone, and is empty while that is unknown. This runs in the
        flight loop and in replay: it must be quick, and use no I/O, clock or randomness.
        """


def load_scorer(name: str) -> Scorer:
    return load_plugin("scorer", name, Scorer)
