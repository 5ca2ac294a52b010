"""The flying half of a round: from vetted neighbours to a setpoint and a mode request."""

from collections import Counter
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Motion, Vector
from onboard.control.aim import Course
from onboard.control.bulletin import Bulletin
from onboard.control.contact import Contact
from onboard.control.lookout import Lookout, Traffic
from onboard.control.steering import Steering
from onboard.flight.health import Health
from onboard.flight.position import condition_of, estimate_of
from onboard.flight.situation import Situation
from onboard.flight.vehicle import Request
from onboard.link.records.condition import Quality
from onboard.link.records.status import Trouble
from onboard.mission.navigator import Navigator
from onboard.settings import VehicleSettings
from onboard.survey.surveyor import Work


class Decision(NamedTuple):
    setpoint_ned_mps: Vector | None
    request: Request | None
    troubles: Trouble
    goal: Motion | None
    records: list[bytes]
    """For the swarm link."""
    work: Work = Work()


class Guidance:
    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self.navigator = Navigator(settings, dropped)
        self.traffic = Traffic(())
        self._frame = LocalFrame(settings.origin)
        self._lookout = Lookout(settings, dropped)
        self._contact = Contact(settings)
        self._health = Health(settings)
        self._steering = Steering(settings)
        self._bulletin = Bulletin(settings)

    @property
    def return_heights_m(self) -> dict[int, float]:
        """RTL_RETURN_ALT of each trusted neighbour that has told it."""
        peers = (each.peer for each in (*self.traffic.aircraft, *self.traffic.landed))
        return {
            peer.system_id: peer.condition.return_height_m
            for peer in peers
            if peer.trusted and peer.condition and peer.condition.return_height_m is not None
        }

    @property
    def controller_fault(self) -> str | None:
        """Why `Trouble.CONTROLLER_FAULT` is set."""
        return self._steering.aiming.law.fault

    def fly(self, now: Situation) -> Decision:
        navigator, steering = self.navigator, self._steering
        if now.vehicle.airborne is False:
            steering.aiming.law.fault = None
        traffic = self.traffic = self._lookout.look(now)
        now = now._replace(delay_s=traffic.delay_s)
        parked = [(each.id, each.claim.position_ned_m) for each in traffic.landed]
        navigator.columns.update(steering.regions, parked)
        goal = navigator.goal(now)
        company = self._contact.company(now.time_s, now.around, traffic)
        estimate = estimate_of(self._frame, now.time_s, now.vehicle)
        condition = condition_of(now.vehicle, now.own, estimate)
        condition = condition._replace(cut_off=self._contact.cut_off)
        if company.misplaced:
            condition = condition._replace(quality=max(condition.quality, Quality.FAILING))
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
        work = navigator.formation.work(now, navigator.state, None if navigator.own_spot else goal)
        course = course._replace(line=navigator.formation.line)
        setpoint = steering.setpoint(now, course, traffic, condition)
        records += self._bulletin.records(now.time_s, condition, steering.voter.report, traffic)
        if course.line and not course.own_spot:
            goal = navigator.formation.middle(now, course.line)
        return Decision(
            setpoint, request, troubles | steering.troubles, goal, [*records, *work.records], work
        )
