"""Where the flock is going and what state its flight is in, as the operator has ordered."""

import math
from collections import Counter

from onboard.base.geo import ZERO, Motion, Vector
from onboard.flight.response import RESPONSE_S
from onboard.flight.situation import Situation
from onboard.flight.vehicle import Request
from onboard.link.cadence import Every
from onboard.link.idset import IdSet
from onboard.link.records.commands import Ack, Command, Result, Verb
from onboard.link.records.reasons import Answer, Reason
from onboard.link.records.status import State, Trouble
from onboard.link.telemetry import MalformedError
from onboard.mission.ack_limiter import AckLimiter
from onboard.mission.agreement import Agreement
from onboard.mission.catchup import CatchUp
from onboard.mission.columns import Columns
from onboard.mission.formation import Formation
from onboard.mission.homing import Homing
from onboard.mission.machine import Event
from onboard.mission.mission import Mission
from onboard.mission.orders import Circumstances, Orders
from onboard.route.track import Phase
from onboard.route.zones import Point, Zones
from onboard.settings import VehicleSettings
from onboard.settings.mission import FenceSettings

_HOMEWARD = (Phase.HOME, Phase.DESCENT)
_REPLAN_S = 1.0
_CORNER_PASSED_M = 3.0


class Navigator:
    """Each round calls `goal`, and then `decide`."""

    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self._own_id = settings.system_id
        self._dropped = dropped
        self._orders = Orders(settings)
        self.columns = Columns(settings)
        self._mission = Mission(settings, self._orders, self.columns)
        self._catch_up = CatchUp(settings, self._orders, dropped)
        self._homing = Homing(settings, self.columns)
        self._answering = AckLimiter()
        self._replan = Every(_REPLAN_S, 1 / settings.rate_hz)
        self._preview_s = RESPONSE_S * settings.flock.feed_forward
        self._detour: Point | None = None
        self._announcement: list[bytes] = []
        self.formation = Formation(settings, self._orders, dropped)
        self.agreement = Agreement(settings)
        self.phase = Phase.PATH
        self.own_spot = False
        """The goal is this drone's alone, so its neighbours have no place around it."""
        self.troubles = Trouble(0)
        """Those that only the navigator can see. The pilot adds them to its own."""

    @property
    def state(self) -> State:
        return self._mission.machine.state

    @property
    def cause(self) -> Event | None:
        """The event that led to `state`."""
        return self._mission.machine.cause

    @property
    def expelled(self) -> IdSet:
        """The ids that the operator has put out of the fleet."""
        return self._orders.command_log.expelled

    @property
    def fence(self) -> FenceSettings:
        return self._homing.fence

    @property
    def zones(self) -> Zones | None:
        """The polygons and circles of the plan's fence."""
        return self._orders.command_log.course.airspace.zones

    def goal(self, now: Situation) -> Motion | None:
        """None while the target is lost. Its velocity is the one to ask for now."""
        waiting = self.state is State.WAITING
        self._announcement = self.agreement.compare(now, waiting=waiting)
        self.troubles = self.agreement.troubles
        self._orders.tick(now.time_s, now.unix_s, self.state)
        self._catch_up.listen(now, self.state)
        self._homing.note_spot(now, waiting=waiting)
        self.formation.vote(now, self.state)

        course, operator_s = self._orders.command_log.course, self._orders.clock.operator_s
        self.phase, _ = course.stage(operator_s)
        goal = self.formation.goal(operator_s, now.around.target)
        if self.phase not in _HOMEWARD:
            self._homing.cancel()
        self.own_spot = False
        if now.own and (aside := self._mission.handover.aside):
            self.own_spot = True
            return self._homing.led(now.own.position_ned_m, aside)
        if goal is None or now.own is None or self.state is not State.FLOCKING:
            return goal
        here, self.own_spot = now.own.position_ned_m, self.phase is Phase.DESCENT
        if self.phase is Phase.HOME:
            room_m = course.airspace.room_m
            self.own_spot = self._homing.is_ahead_of(goal.position_ned_m, here, room_m)
        if self.own_spot:
            spot = self._homing.goal(now, now.own, goal.position_ned_m[2], self.zones)
            return self._homing.led(here, self._corner_before(now.time_s, here, spot) or spot)
        corner = self._corner_before(now.time_s, here, goal.position_ned_m)
        if corner:
            return Motion(corner, ZERO)
        # A vehicle lags its setpoint, so it is told of each turn that much sooner.
        soon = self.formation.goal(operator_s + self._preview_s, now.around.target)
        return Motion(goal.position_ned_m, (soon or goal).velocity_ned_mps)

    def _corner_before(self, time_s: float, here: Vector, goal: Vector) -> Vector | None:
        """Where a drone that has fallen behind must fly first, if a zone is in the way."""
        airspace = self._orders.command_log.course.airspace
        if airspace.zones is None:
            return None
        if self._replan.due(time_s):
            self._detour = None
            if not airspace.zones.allows_line(here[:2], goal[:2]):
                way = airspace.way(here[:2], airspace.nearest(goal[:2])) or ()
                ahead = (each for each in way if math.dist(each, here[:2]) > _CORNER_PASSED_M)
                self._detour = next(ahead, None)
        return (*self._detour, goal[2]) if self._detour else None

    def decide(self, now: Situation, troubles: Trouble) -> tuple[Request | None, list[bytes]]:
        """What to ask of PX4, and the records to send."""
        acks = self._obey(now, troubles)
        before = self.state
        request = self._mission.step(
            now.time_s,
            now.vehicle,
            now.own,
            troubles & ~self._excused(),
            stop=now.stop,
            at_home=self._homing.at_home,
        )
        if self.state is State.FLOCKING:
            self._catch_up.note_flocking(now)
        elif self.state is State.WAITING and before is not State.WAITING:
            self._end_sortie()
        return request, [*acks, *self._announcement, *self._catch_up.records(now, self.state)]

    def _excused(self) -> Trouble:
        """Troubles that would keep a drone in the air when it has been told to come home."""
        if self.phase in _HOMEWARD and self._homing.over_spot:
            # The others may have landed already, and been switched off.
            return Trouble.REJECTED | Trouble.SWARM_LOST | Trouble.BLIND
        return Trouble.REJECTED if self.phase in _HOMEWARD else Trouble(0)

    def _end_sortie(self) -> None:
        # A launch that was called off by `hold` was no sortie, and its orders stand.
        if self.cause is not Event.ABORT:
            self._orders.end_sortie()
            self._mission.end_sortie()
            self._catch_up.note_landing()
            self.columns.forgive()
            self._homing.cancel()

    def _obey(self, now: Situation, troubles: Trouble) -> list[bytes]:
        """Act on the operator's commands. Returns the acknowledgements."""
        acks: dict[int, Ack] = {}
        for command in now.around.commands:
            stamp_us, answer = command.issued_unix_us, self._answer(command, now, troubles)
            if answer is None:
                continue
            if answer.result is Result.EXPIRED and answer.reason.is_final:
                self._dropped["expired command"] += 1
            acks[stamp_us] = Ack(stamp_us, answer.result, *answer)
        return self._answering.within_allowance(now.time_s, acks.values())

    def _answer(self, command: Command, now: Situation, troubles: Trouble) -> Answer | None:
        orders = self._orders
        if command.verb is Verb.DRILL:
            return None
        if command.verb is Verb.PART:
            try:
                orders.command_log.add_part(command)
            except MalformedError as error:
                self._dropped[str(error)] += 1
            return None
        doubt = orders.clock.doubt(command)
        # The station stops quoting our run id once we have answered.
        if doubt is None or (doubt.reason is Reason.UNCONFIRMED and orders.has_taken(command)):
            why_not_launch = self._mission.why_not_launch(now.vehicle, troubles)
            places = [at for at in (now.own and now.own.position_ned_m, self._homing.spot) if at]
            drone = Circumstances(self.state, why_not_launch, places, now.vehicle.accuracy_m)
            return orders.obey(command, drone)
        if command not in orders.command_log and self._catch_up.vouched_for(command, now):
            orders.adopt(command, airborne=bool(now.vehicle.airborne))
        # An old command that we or a neighbour hold was only being passed on.
        held = command in orders.command_log or self._catch_up.is_listed(command)
        passing = held and doubt.reason.is_final
        return doubt if self._own_id in command.recipients and not passing else None
