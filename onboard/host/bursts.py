"""Notices a link that holds datagrams back, and then delivers them all at once."""

import math

_LONG_GAP_S = 0.5
# No profile sends this many in so short a time, and a backlog comes faster.
_BURST_DATAGRAMS, _BURST_S = 4, 0.03
_REMEMBERED_S = 10.0
_MOST_SENDERS = 1024


class Bursts:
    """A stall of this computer looks the same as a held link, so it starts the count afresh."""

    def __init__(self) -> None:
        self._recent_s: dict[object, list[float]] = {}
        self._looked_s = -math.inf
        self._found_s, self._gap_s = -math.inf, 0.0

    def note(self, time_s: float, senders: list[object]) -> None:
        """Call it at every look at the link, with the address of each datagram that has come."""
        if time_s - self._looked_s > _LONG_GAP_S / 2 or len(self._recent_s) > _MOST_SENDERS:
            self._recent_s.clear()
        self._looked_s = time_s
        for sender in senders:
            times_s = [*self._recent_s.get(sender, ())[-_BURST_DATAGRAMS:], time_s]
            self._recent_s[sender] = times_s
            if len(times_s) > _BURST_DATAGRAMS and time_s - times_s[1] < _BURST_S:
                gap_s = times_s[1] - times_s[0]
                if _LONG_GAP_S < gap_s < _REMEMBERED_S:
                    self._found_s, self._gap_s = time_s, gap_s

    @property
    def warning(self) -> str | None:
        if self._looked_s - self._found_s < _REMEMBERED_S:
            return (
                f"link: datagrams come in bursts, {self._gap_s:.1f} s apart. A mesh does that "
                "while any member saves power; change radio.mesh_id, or set radio.kind: adhoc"
            )
        return None
