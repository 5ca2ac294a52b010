"""The one notion of being in flight, and of who was there at the start."""

import math

# A founder was on the air this long before the flight began.
_BEFORE_THE_START_S = 0.5
# A drone that starts alone gives its first company this long to appear.
_FIRST_COMPANY_S = 1.5


class Sortie:
    """It begins when this drone first flocks, and ends when it is back on the ground."""

    def __init__(self) -> None:
        self._began_s: float | None = None
        self._company_s: float | None = None

    @property
    def in_flight(self) -> bool:
        return self._began_s is not None

    @property
    def roll_closed_s(self) -> float:
        """Whoever has been on the air since this time was there at the start."""
        if self._began_s is None or self._company_s is None:
            return math.inf
        return max(self._began_s - _BEFORE_THE_START_S, self._company_s + _FIRST_COMPANY_S)

    def begin(self, time_s: float) -> None:
        self._began_s = time_s

    def resume(self) -> None:
        """An earlier process began it, so nobody who is heard from now on was at its start."""
        self._began_s = self._company_s = -math.inf

    def end(self) -> None:
        self._began_s = None

    def note_company(self, time_s: float, *, has_company: bool) -> None:
        if not has_company:
            self._company_s = None
        elif self._company_s is None:
            self._company_s = time_s
