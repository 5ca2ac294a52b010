"""What a drone is given before it starts: its keys, and what its last run had learned."""

from collections.abc import Mapping
from typing import NamedTuple

from onboard.link.identity.enrolment import OwnKey
from onboard.peers.peer import LONGEST_HOLD_S

# A process that starts this soon after the last one may be in the same flight.
_SAME_FLIGHT_S = 120.0


class Keys(NamedTuple):
    fleet: bytes | None = None
    operator: bytes | None = None
    """The public half."""
    own: OwnKey | None = None
    """Without it, this drone checks others' proofs but sends none."""

    def __repr__(self) -> str:
        return "Keys(...)"


class Binding(NamedTuple):
    """What is stored of a key that has been trusted or enrolled. Release 0.2 had three fields."""

    key: str
    """In hex."""
    enrolled_unix_s: int
    newest_ticks: int
    offset_s: float = 0.0
    can_answer: bool = False
    held_s: float = LONGEST_HOLD_S
    """For how much longer it may keep its id."""


class Memory(NamedTuple):
    """It holds no secret, so a flight log may carry it."""

    unix_s: float = 0.0
    bindings: Mapping[int, Binding] = {}
    trusted: tuple[int, ...] = ()
    """Founders with keys that were trusted when they were last heard."""
    founders: tuple[int, ...] = ()
    """Empty if this drone was not in flight."""
    operator: str | None = None
    """The public key, in hex, by which the bindings' enrolments were checked."""
    members: tuple[bytes, ...] = ()
    """The operator's signed words on who belongs to the fleet."""
    uptime_s: float | None = None
    """The autopilot's time since boot."""

    def is_of_this_flight(self, unix_s: float, uptime_s: float | None) -> bool:
        """For a process that finds its vehicle in the air.

        A computer with no real-time clock carries on from the time at which it was switched off.
        But the autopilot's uptime starts again with each battery.
        """
        gaps_s = [unix_s - self.unix_s]
        if uptime_s is not None and self.uptime_s is not None:
            gaps_s.append(uptime_s - self.uptime_s)
        return bool(self.founders) and all(0 <= gap_s < _SAME_FLIGHT_S for gap_s in gaps_s)
