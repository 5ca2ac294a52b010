"""Follows one identity's positions, and notices when two transmitters are using it."""

import math
from enum import Enum

from onboard.base.geo import Vector, moved

# A claim may differ from its prediction by this much: GNSS steps, and the hardest manoeuvre.
_JUMP_M = 3.0
_MANOEUVRE_MPS2 = 10.0
# The tighter limit, in place of `_JUMP_M`, for a frame that is no newer than the last one.
_LATE_MISS_M = 0.75
# A sender's clock may gain this much on ours between frames, as a queue drains.
_CLOCK_GAIN_S = 0.75
# A frame older than this is a replay or another sender, not reordering.
_REORDER_S = 1.0
_BOOT_CLOCK_WRAP_S = 2**32 / 1e3


class Fit(Enum):
    FRESH = "fresh"
    STALE = "duplicate or late"
    CONFLICT = "second transmitter"


class Track:
    """The first transmitter keeps the identity until it falls silent. Claims are never averaged."""

    __slots__ = ("clock_s", "heard_s", "position_ned_m", "velocity_ned_mps")

    def __init__(self, time_s: float, clock_s: float, position: Vector, velocity: Vector) -> None:
        self.move(time_s, clock_s, position, velocity)

    def offer(self, time_s: float, clock_s: float, position: Vector, velocity: Vector) -> Fit:
        """Take the claim if it continues this track."""
        step_s = math.remainder(clock_s - self.clock_s, _BOOT_CLOCK_WRAP_S)
        miss_m = math.dist(position, moved(self.position_ned_m, self.velocity_ned_mps, step_s))
        if miss_m > _JUMP_M + _MANOEUVRE_MPS2 * step_s * step_s / 2:
            return Fit.CONFLICT
        if not -_REORDER_S <= step_s <= time_s - self.heard_s + _CLOCK_GAIN_S:
            return Fit.CONFLICT
        if step_s <= 0:
            # A late frame of our own sender lies on its path. Without this, an impostor could
            # stay just ahead in time and lead the track away unnoticed.
            on_path = miss_m <= _LATE_MISS_M + _MANOEUVRE_MPS2 * step_s * step_s / 4
            return Fit.STALE if on_path else Fit.CONFLICT
        self.move(time_s, clock_s, position, velocity)
        return Fit.FRESH

    def move(self, time_s: float, clock_s: float, position: Vector, velocity: Vector) -> None:
        """Take the claim, however far it jumps. This is for a sender that has proved itself."""
        self.heard_s, self.clock_s = time_s, clock_s
        self.position_ned_m, self.velocity_ned_mps = position, velocity

    def is_after(self, clock_s: float) -> bool:
        """Whether `clock_s` is later than the newest claim's clock."""
        return math.remainder(clock_s - self.clock_s, _BOOT_CLOCK_WRAP_S) > 0

    def position_at(self, time_s: float) -> Vector:
        return moved(self.position_ned_m, self.velocity_ned_mps, time_s - self.heard_s)

    def seen_from(self, here: Vector, time_s: float) -> tuple[Vector, Vector]:
        """Its offset from `here` at `time_s`, and its velocity."""
        (x, y, z), (vx, vy, vz) = self.position_ned_m, self.velocity_ned_mps
        age_s = time_s - self.heard_s
        offset = (x + vx * age_s - here[0], y + vy * age_s - here[1], z + vz * age_s - here[2])
        return offset, self.velocity_ned_mps
