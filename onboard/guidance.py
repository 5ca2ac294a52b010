"""The flying half of a round: from vetted neighbours to a setpoint and a mode request."""

import math
from collections import Counter
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Motion, Vector
from onboard.control.lookout import Lookout
from onboard.control.steering import Course, Steering
from onboard.flight.health import Health
from onboard.flight.position import condition_of, estimate_of
from onboard.flight.situation import Situation
from onboard.flight.vehicle import Request
from onboard.link.cadence import Every
from onboard.link.idset import NOBODY
from onboard.link.records.condition import Condition, Quality, encode_condition
from onboard.link.records.hazards import encode_hazards
from onboard.link.records.status import State, Trouble
from onboard.mission.navigator import Navigator
from onboard.settings import VehicleSettings

_CONDITION_S = 1.0
_BAD_CONDITION_S = 0.2
# A change goes out in every round for this long, to get through a lossy link at once.
_NEWS_S = 0.4
# When the last hazard has gone, this many empty records say so.
_ALL_CLEARS = 3


class Decision(NamedTuple):
    setpoint_ned_mps: Vector | None
    request: Request | None
    troubles: Trouble
    goal: Motion | None
    records: list[bytes]
    """For the swarm link."""


class Guidance:
    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self.navigator = Navigator(settings, dropped)
        self._frame = LocalFrame(settings.origin)
        self._lookout = Lookout(settings, dropped)
        self._health = Health(settings)
        self._steering = Steering(settings)
        self._routine = Every(_CONDITION_S, 1 / settings.rate_hz)
        self._urgent = Every(_BAD_CONDITION_S, 1 / settings.rate_hz)
        self._warnings = Every(2 * settings.link.timing.status_s, 1 / settings.rate_hz)
        self._warnings_left = 0
        self._news, self._news_s = (Quality.GOOD, False, False), -math.inf
        self._trusted = NOBODY

    @property
    def return_heights_m(self) -> dict[int, float]:
        """RTL_RETURN_ALT of each trusted neighbour that has told it."""
        return {
            k: condition.return_height_m
            for k, condition in self._lookout.conditions.items()
            if k in self._trusted and condition.return_height_m is not None
        }

    @property
    def controller_fault(self) -> str | None:
        """Why `Trouble.CONTROLLER_FAULT` is set."""
        return self._steering.law.fault

    def fly(self, now: Situation) -> Decision:
        navigator, self._trusted = self.navigator, now.around.trusted
        if now.vehicle.airborne is False:
            self._steering.law.fault = None
        goal = navigator.goal(now)
        followed = goal if navigator.state is State.FLOCKING else None
        traffic, company = self._lookout.look(now.time_s, now.own, followed, now.around)
        estimate = estimate_of(self._frame, now.time_s, now.vehicle)
        condition = condition_of(now.vehicle, now.own, estimate)._replace(cut_off=traffic.cut_off)
        troubles = navigator.troubles | self._health.troubles(
            now.time_s,
            now.vehicle,
            estimate.position_ned_m if estimate else None,
            company,
            navigator.fence,
            navigator.zones,
            has_target=bool(goal),
            cleared=now.cleared,
        )
        if self.controller_fault:
            troubles |= Trouble.CONTROLLER_FAULT
        request, records = navigator.decide(now, troubles)
        course = Course(navigator.state, goal, navigator.own_spot, navigator.fence, navigator.zones)
        setpoint = self._steering.setpoint(now, course, traffic, condition)
        records = [*records, *self._announce(now.time_s, condition)]
        if not traffic.cut_off:
            records += self._warn(now)
        return Decision(setpoint, request, troubles, goal, records)

    def _warn(self, now: Situation) -> list[bytes]:
        if not self._warnings.due(now.time_s):
            return []
        hazards = self._lookout.hazards(now.time_s, now.around.trusted)
        self._warnings_left = _ALL_CLEARS + 1 if any(hazards) else max(self._warnings_left - 1, 0)
        return [encode_hazards(hazards)] if self._warnings_left else []

    def _announce(self, time_s: float, condition: Condition) -> list[bytes]:
        news = (condition.quality, condition.cut_off, condition.offboard)
        if news != self._news:
            self._news, self._news_s = news, time_s
        bad = condition.quality is not Quality.GOOD or condition.cut_off
        due = (self._urgent if bad else self._routine).due(time_s)
        return [encode_condition(condition)] if due or time_s - self._news_s < _NEWS_S else []
