"""The flying half of a round: from vetted neighbours to a setpoint and a mode request."""

from collections import Counter
from typing import NamedTuple

from onboard.base.geo import Motion, Vector
from onboard.flight.health import Health
from onboard.flight.lookout import Lookout
from onboard.flight.navigator import Navigator
from onboard.flight.situation import Situation
from onboard.flight.steering import Steering
from onboard.flight.vehicle import Request
from onboard.link.status import Trouble
from onboard.settings import VehicleSettings


class Decision(NamedTuple):
    setpoint_ned_mps: Vector | None
    request: Request | None
    troubles: Trouble
    goal: Motion | None
    records: list[bytes]
    """For the swarm link."""


class Pilot:
    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self.navigator = Navigator(settings, dropped)
        self._lookout = Lookout(settings)
        self._health = Health(settings)
        self._steering = Steering(settings)

    def fly(self, now: Situation) -> Decision:
        claims, company = self._lookout.look(now.time_s, now.own, now.around)
        goal = self.navigator.goal(now)
        position = now.own.position_ned_m if now.own else None
        troubles = self.navigator.troubles | self._health.troubles(
            now.time_s, now.vehicle, position, company, has_target=bool(goal), cleared=now.cleared
        )
        request, records = self.navigator.decide(now, troubles)
        setpoint = self._steering.setpoint(
            now.time_s,
            self.navigator.state,
            now.own,
            goal,
            claims,
            cleared=now.cleared,
            offboard=now.vehicle.offboard,
        )
        return Decision(setpoint, request, troubles, goal, records)
