"""Which of a plan's camera and gimbal items are due, and where each photo was taken."""

import math
from collections import deque
from collections.abc import Iterable

from onboard.base.geo import LocalFrame, Vector, moved
from onboard.flight.vehicle import Shot, VehicleState
from onboard.link.records.survey import Photo, encode_photos
from onboard.route.lanes import TRIGGER_OFF, spacing_m
from onboard.settings.route import Action

# PX4 reports a trigger well within this.
_REPORTED_S = 0.3
# In spacings. A longer gap between photos is a photo missed.
_LONGEST_GAP = 1.5
# An older report is from before this process began.
_FRESH_S = 2.0
# Each photo is broadcast this many times, with later ones or alone.
_COPIES, _REPEAT_S = 3, 1.0


def geotag(frame: LocalFrame, time_s: float, unix_s: float, vehicle: VehicleState) -> Photo | None:
    """The vehicle's newest shot, placed where PX4 had the vehicle at the trigger's own time."""
    shot, fix = vehicle.shot, vehicle.fix
    if shot is None or fix is None or not fix.is_possible():
        return None
    after_fix_s = shot.clock_s - fix.clock_s
    if not max(abs(after_fix_s), abs(time_s - vehicle.fix_s)) <= _FRESH_S:
        return None
    here = frame.to_ned(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
    place = frame.to_global(moved(here, fix.velocity_ned_mps, after_fix_s))
    taken_s = unix_s - (time_s - vehicle.fix_s) + after_fix_s
    return Photo(shot.number, taken_s, *place, vehicle.heading_deg)


class Camera:
    def __init__(self, frame: LocalFrame) -> None:
        self._frame = frame
        self._spacing_m = 0.0
        """What PX4 was last told."""
        self._last_ned_m: Vector | None = None
        """Where the last photo was taken, or the trigger was started."""
        self._shot: Shot | None = None
        self._recent: deque[Photo] = deque(maxlen=_COPIES)
        self._sent_s, self._repeats = -math.inf, 0

    def send(self, actions: Iterable[Action]) -> tuple[Action, ...]:
        """Of several that have fallen due together, only the last of each kind is worth sending."""
        due = tuple({action.command: action for action in actions}.values())
        for action in due:
            if (spacing := spacing_m(action)) is not None:
                self._spacing_m, self._last_ned_m = spacing, None
        return due

    @property
    def stop(self) -> list[Action]:
        return [TRIGGER_OFF] if self._spacing_m else []

    def keeps_up(self, here: Vector, speed_mps: float) -> bool:
        """Whether PX4 reports the photos that it was asked for."""
        self._last_ned_m = self._last_ned_m or here
        allowed_m = _LONGEST_GAP * self._spacing_m + _REPORTED_S * speed_mps
        return not self._spacing_m or math.dist(here[:2], self._last_ned_m[:2]) <= allowed_m

    def records(
        self, time_s: float, unix_s: float, vehicle: VehicleState, lane: int
    ) -> list[bytes]:
        if vehicle.shot != self._shot and (photo := geotag(self._frame, time_s, unix_s, vehicle)):
            self._recent.append(photo._replace(lane=lane))
            self._last_ned_m = self._frame.to_ned(*photo[2:5])
            self._sent_s, self._repeats = -math.inf, _COPIES
        self._shot = vehicle.shot
        if not self._repeats or time_s - self._sent_s < _REPEAT_S:
            return []
        self._sent_s, self._repeats = time_s, self._repeats - 1
        return [encode_photos(self._recent)]
