"""Keeps a drone under the guard until PX4, which gives way to nobody, can safely have it."""

import math

from onboard.base.geo import Motion, Vector
from onboard.flight.spacing import STOPPING_MPS
from onboard.mission.columns import Columns
from onboard.mission.machine import Event
from onboard.route.zones import Zones

_EXITS = frozenset({Event.LAND, Event.RETURN, Event.PARK})
# Long enough to brake from any speed. A drone that a false claim carries along waits no longer.
_BRAKING_S = 8.0
_MOVING_ASIDE_S = 6.0


class Handover:
    def __init__(self, columns: Columns) -> None:
        self.aside: Vector | None = None
        """Where the drone goes first, because somebody is above or below it."""
        self._columns = columns
        self._asked_s: float | None = None
        self._chosen_s = -math.inf

    def withhold(
        self, time_s: float, own: Motion | None, events: set[Event], zones: Zones | None
    ) -> set[Event]:
        """`events`, with a hold in place of an exit that must wait. `own` is None if none can."""
        if own is None or not events & _EXITS:
            self.aside, self._asked_s, self._chosen_s = None, None, -math.inf
            return events
        if self._asked_s is None:
            self._asked_s = time_s
        here, columns = own.position_ned_m, self._columns
        fast = math.hypot(*own.velocity_ned_mps[:2]) > STOPPING_MPS
        if not (fast and columns.regions and time_s - self._asked_s < _BRAKING_S):
            blockers = columns.under(here) + columns.parked_at(here) if Event.LAND in events else []
            if Event.RETURN in events and Event.LAND not in events:
                blockers = columns.over(here)
            if not columns.believed(blockers):
                return events
            if time_s - self._chosen_s > _MOVING_ASIDE_S:
                self.aside, self._chosen_s = columns.elsewhere(here, blockers, zones), time_s
        return events - _EXITS - {Event.CLEAR} | {Event.HOLD}
