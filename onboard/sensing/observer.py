"""The scorers of one receiver, as the public library offers them."""

from collections.abc import Sequence

from onboard.sensing.measurement import Measurement
from onboard.sensing.scoring import MAX_PER_ROUND, Offsets, ScorerBank
from onboard.settings.sensing import SensingSettings

__all__ = ["MAX_PER_ROUND", "Observer"]


class Observer:
    """X is the lowest that any scorer gives: the built-in ones, the user's, or the sensor's own."""

    def __init__(self, settings: SensingSettings) -> None:
        self._scoring = ScorerBank(settings)

    @property
    def dropped(self) -> int:
        """Measurements, and answers from a user's scorer, that could not be used."""
        return self._scoring.dropped

    @dropped.setter
    def dropped(self, count: int) -> None:
        self._scoring.dropped = count

    @property
    def shared_radio(self) -> frozenset[int]:
        """Identities whose signal now matches another identity's."""
        return self._scoring.shared_radio

    @property
    def misplaced(self) -> frozenset[int]:
        """Identities whose signal now contradicts the position that they claim."""
        return self._scoring.misplaced

    def observe(
        self,
        time_s: float,
        measurements: Sequence[Measurement],
        ids: Sequence[int],
        offsets_ned_m: Offsets | None,
    ) -> dict[int, float]:
        """X for each of the system ids `ids` that has new evidence.

        `offsets_ned_m[i]` is where `ids[i]` claims to be, seen from this drone. It is None while
        this drone has no position of its own.
        """
        heard = self._scoring.identify(measurements, list(ids))
        return self._scoring.score(time_s, heard, offsets_ned_m)
