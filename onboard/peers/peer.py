"""The one record of a peer."""

from dataclasses import dataclass

from onboard.link.records.condition import Condition
from onboard.link.telemetry import Heartbeat
from onboard.link.track import Track


@dataclass(slots=True, eq=False)
class Peer:
    system_id: int
    serial: int
    """No two records share it, so it changes whenever the id changes hands."""
    track: Track | None = None
    """Its last position, however old. None until it has sent one."""
    heartbeat: Heartbeat | None = None
    condition: Condition | None = None
    heard: bool = False
    trusted: bool = False
    founder: bool = False
    aircraft: bool = False
    """It is known to be a real aircraft, even if it is now rejected or silent."""
    awaited: bool = False
    """On the air since before the start, and so far neither vetted nor doubted."""
    trusted_s: float = 0.0
