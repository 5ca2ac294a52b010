"""The one record of a peer: who it is, what it says, and its standing."""

import math
from collections import deque
from dataclasses import dataclass, field

from onboard.link.identity.enrolment import PublicKey
from onboard.link.identity.proof import Proof
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.condition import Condition
from onboard.link.records.gossip import Sighting
from onboard.link.telemetry import Heartbeat
from onboard.link.track import Track
from onboard.peers.freshness import Freshness
from onboard.peers.reports import LatestReport
from onboard.peers.standing import TRANSITIONS, Change, Standing

# Each second of trust keeps the id for this many seconds more, up to the longest hold.
_HOLD_PER_S = 8.0
LONGEST_HOLD_S = 120.0
# A sender whose key has yet to arrive looks keyless whenever one of its proofs is lost.
_PROOFLESS_S = 5.0
_REMEMBERED_PACKETS = 40

_VETTED = (Standing.NEWCOMER, Standing.FOUNDER)
_FOUNDING = (Standing.FOUNDER, Standing.SUSPENDED)


@dataclass(slots=True, eq=False)
class Peer:
    """One holder of a system id. When the id changes hands, its new holder gets a new record."""

    system_id: int
    serial: int
    """No two records share it."""
    key: bytes | None
    claimed_s: float
    """When it took the id."""
    report: LatestReport

    standing: Standing = Standing.STRANGER
    heard: bool = False
    """Its positions are arriving."""
    since_s: float = math.inf
    """They have been since this time, without a break."""
    aircraft: bool = False
    """It is known to be a real aircraft, even if it is now rejected or silent."""
    awaited: bool = False
    """On the air since before the start, and so far neither vetted nor doubted."""
    trusted_s: float = 0.0
    """For how long it has been trusted without a break."""
    credited_s: float = -math.inf

    enrolled_unix_s: int = 0
    announced: PublicKey | None = None
    """The key as it last sent it, with any enrolment."""
    spoke_s: float = -math.inf
    """When anything of its own last came."""
    held_until_s: float = -math.inf
    """Until then, it has earned the right to keep its id."""
    waiting: dict[bytes, float] = field(default_factory=dict)
    """Other keys that want the id, in their order of arrival, and when each was last heard."""
    unchecked_proof_s: float = -math.inf
    freshness: Freshness = field(default_factory=Freshness)
    can_answer: bool = False
    challenge: tuple[bytes, float] | None = None
    """The number that it must quote, and until when."""
    proofs: deque[Proof] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_PACKETS))
    packets: deque[tuple[int, int]] = field(
        default_factory=lambda: deque(maxlen=_REMEMBERED_PACKETS)
    )
    """The `time_boot_ms` and the name of each recent packet."""
    names_by_content: bool = False
    """It has sent SIGNALS, so any CLOCK_SIGNALS from it are only copies."""

    track: Track | None = None
    """Its last position, however old. None until it has sent one."""
    track_run: int | None = None
    heartbeat: Heartbeat | None = None
    found_flocking: bool | None = None
    """Its first heartbeat said that it was flocking already."""
    condition: Condition | None = None
    sighting: tuple[float, Sighting] | None = None
    echoes: tuple[float, IdSet] = (-math.inf, NOBODY)
    """When it last said which ids it hears twice, and those ids."""
    rival: Track | None = None
    """The position from a second transmitter, if neither can prove that the id is its own."""
    clash_s: float = -math.inf
    """When the two last contradicted each other."""

    @property
    def trusted(self) -> bool:
        return self.heard and self.standing in _VETTED

    @property
    def founder(self) -> bool:
        """It stays one while it is silent or rejected."""
        return self.standing in _FOUNDING

    def apply(self, change: Change) -> None:
        self.standing = TRANSITIONS[self.standing].get(change, self.standing)

    def hold(self, time_s: float, until_s: float) -> None:
        if self.key or time_s - self.unchecked_proof_s > _PROOFLESS_S:
            self.held_until_s = until_s

    def earn_hold(self, time_s: float, trusted_for_s: float) -> None:
        until_s = max(self.held_until_s, time_s) + _HOLD_PER_S * trusted_for_s
        self.hold(time_s, min(until_s, time_s + LONGEST_HOLD_S))

    def holds_id(self, time_s: float) -> bool:
        """Whether only a later enrolment can take the id from it."""
        is_settled_founder = self.founder and self.held_until_s > -math.inf
        return bool(self.enrolled_unix_s) or is_settled_founder or time_s < self.held_until_s
