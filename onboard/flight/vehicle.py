"""What the autopilot tells the agent, and what the agent may ask of it."""

from enum import Enum, IntEnum
from typing import NamedTuple

from onboard.link.telemetry import Fix, Heartbeat


class Mode(IntEnum):
    """PX4's `custom_mode` for each flight mode that matters here."""

    POSITION = 3 << 16
    OFFBOARD = 6 << 16
    TAKEOFF = 4 << 16 | 2 << 24
    HOLD = 4 << 16 | 3 << 24
    RETURN = 4 << 16 | 5 << 24
    LAND = 4 << 16 | 6 << 24


class Request(Enum):
    ARM = "arm"
    DISARM = "disarm"
    """Never forced, so PX4 refuses it in the air."""
    TAKEOFF = "takeoff"
    OFFBOARD = "offboard"
    HOLD = "hold"
    RETURN = "return"
    LAND = "land"


REQUESTED_MODES = {
    Request.TAKEOFF: Mode.TAKEOFF,
    Request.OFFBOARD: Mode.OFFBOARD,
    Request.HOLD: Mode.HOLD,
    Request.RETURN: Mode.RETURN,
    Request.LAND: Mode.LAND,
}


class Identity(NamedTuple):
    system_id: int
    is_px4: bool
    reports_mode: bool
    """It sends CURRENT_MODE, without which a takeover goes unnoticed for up to a second."""
    version: tuple[int, int, int] | None = None
    """None until PX4 has said. A build from a source tree without tags says 0.0.0."""


class Shot(NamedTuple):
    """A CAMERA_TRIGGER message."""

    number: int
    clock_s: float
    """On the clock of `Fix.clock_s`."""


class VehicleState(NamedTuple):
    """The newest of everything that the autopilot has sent. Times are on the agent's clock."""

    heartbeat: Heartbeat | None = None
    heartbeat_s: float = 0.0
    fix: Fix | None = None
    fix_s: float = 0.0
    heading_deg: float | None = None
    airborne: bool | None = None
    """None until the autopilot has said."""
    battery_percent: int | None = None
    armable: bool = False
    position_valid: bool = True
    """PX4 goes on sending positions after its estimator has given up on them."""
    accuracy_m: float | None = None
    """Horizontal, as the GNSS receiver reports it: about one standard deviation."""
    vertical_accuracy_m: float | None = None
    fix_type: int | None = None
    """MAVLink's GPS_FIX_TYPE."""
    satellites: int | None = None
    return_height_m: float | None = None
    """RTL_RETURN_ALT: the height above its home at which PX4 flies back."""
    home: tuple[float, float] | None = None
    """The latitude and longitude of PX4's home, which is where the vehicle was armed."""
    shot: Shot | None = None
    """The last time that PX4 triggered the camera."""

    @property
    def offboard(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.custom_mode == Mode.OFFBOARD
