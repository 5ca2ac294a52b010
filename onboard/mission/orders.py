"""What the operator has told this drone to do, and its answer to each command."""

from typing import NamedTuple

from onboard.base.geo import Vector
from onboard.flight.spacing import widening
from onboard.link.records.commands import Command, Verb, overrides
from onboard.link.records.reasons import Answer, Reason, RefusalError, Result
from onboard.link.records.status import State
from onboard.mission.command_log import LOGGED, MOVING, PAUSING, CommandLog
from onboard.mission.machine import Event
from onboard.mission.operator_clock import OperatorClock
from onboard.mission.planner import Planner
from onboard.settings import VehicleSettings

FLYING = frozenset({State.ARMING, State.TAKING_OFF, State.ENGAGING, State.HOLDING, State.FLOCKING})
_OBEYED_IN = {
    **dict.fromkeys((*PAUSING, *MOVING, Verb.HEIGHT, Verb.LOAD), FLYING | {State.WAITING}),
    Verb.HOME: FLYING,
    Verb.RETURN: FLYING | {State.PARKING, State.RETURNING},
    Verb.LAND: FLYING | {State.PARKING, State.RETURNING, State.LANDING},
    Verb.EXPEL: frozenset(State),
    Verb.ADMIT: frozenset(State),
}
_HOLDING = (Verb.HOLD, Verb.TAKEOFF)
_LEAVING = {Verb.RETURN: Event.RETURN, Verb.LAND: Event.LAND}
# More than a station has on their way at once.
_REMEMBERED_ANSWERS = 256


class Circumstances(NamedTuple):
    """What a drone's answer depends on, besides the commands that it has had."""

    state: State
    why_not_launch: Answer | None
    places: list[Vector]
    """Those that a route's fence must contain: the drone's own, and its takeoff spot."""
    accuracy_m: float | None


class Orders:
    def __init__(self, settings: VehicleSettings) -> None:
        self._settings = settings
        self.planner = Planner(settings)
        self.in_doubt = False
        """The drone knows that it lacks a command or a route, and so must not set off."""
        self.impulse: Event | None = None
        """LAUNCH or ABORT. It lasts one round: an old command must not surprise a pilot."""
        self._clock: OperatorClock | None = None
        self._forget()

    def _forget(self) -> None:
        self.held = self._settings.mission.start == "operator"
        self.leave: Event | None = None
        self.command_log = CommandLog(self.planner)
        self._answers: dict[int, Answer] = {}
        self._newest_us: dict[Verb, int] = {}
        self._launch_us = 0

    @property
    def clock(self) -> OperatorClock:
        assert self._clock, "a round begins with tick"
        return self._clock

    def tick(self, time_s: float, unix_s: float, state: State) -> None:
        """Begin a round."""
        self.impulse = None
        if self._clock is None:
            self._clock = OperatorClock(time_s, unix_s)
        elif self._clock.tick(time_s, unix_s) and state is State.WAITING:
            # The clock was wrong, so whatever it let through may have been a recording.
            self._clock.forget_the_time()
            self._forget()

    def end_sortie(self) -> None:
        self.held, self.leave = self._settings.mission.start == "operator", None
        self.command_log.note_landing()

    def obey(self, command: Command, drone: Circumstances) -> Answer | None:
        """Act on a live command, once. A retry gets the same answer, and others' commands none."""
        stamp_us, verb = command.issued_unix_us, command.verb
        first_time = stamp_us not in self._answers
        if verb is Verb.LOAD:
            self.command_log.expect(command.route_id)
        elif verb in LOGGED and first_time:
            # Also in a drone that must refuse, so that the whole fleet keeps the same target.
            self.command_log.add(command)
        if self._settings.system_id not in command.recipients:
            self._remember(stamp_us, Answer())
            return None
        if self._is_overridden(command):
            return Answer(Reason.OVERRIDDEN)
        if not first_time:
            return self._answers[stamp_us]
        if drone.state not in _OBEYED_IN[verb]:
            answer = Answer(Reason.STATE, drone.state)
        elif verb is Verb.LOAD:
            answer = self._check_route(command.route_id, drone)
        else:
            answer = self._carry_out(command, drone)
        if answer.reason.is_final:
            self._remember(stamp_us, answer)
        # What the fence forbids has changed nothing, and neither has a route that is only loaded.
        if verb is not Verb.LOAD and answer.result is not Result.OUTSIDE_FENCE:
            self._newest_us[verb] = stamp_us
        return answer

    def has_taken(self, command: Command) -> bool:
        return command.issued_unix_us in self._answers

    def adopt(self, command: Command, *, airborne: bool) -> None:
        """Take an old command that this drone missed. It never launches or engages anything."""
        self.command_log.add(command)
        verb = command.verb
        if self._settings.system_id not in command.recipients:
            return
        if verb in (Verb.START, Verb.HOME) and airborne:
            self._end_hold(command)
        if not self._is_overridden(command):
            self.held |= verb in _HOLDING and airborne
            self._newest_us[verb] = command.issued_unix_us

    def _end_hold(self, command: Command) -> None:
        """Unless a hold that was ordered later has overtaken `command` on the way here."""
        self.held &= any(self._newest_us.get(verb, 0) > command.issued_unix_us for verb in _HOLDING)

    def _remember(self, stamp_us: int, answer: Answer) -> None:
        self._answers[stamp_us] = answer
        if len(self._answers) > _REMEMBERED_ANSWERS:
            del self._answers[min(self._answers)]

    def _is_overridden(self, command: Command) -> bool:
        stamp_us = command.issued_unix_us
        if command.verb in _LEAVING and stamp_us < self._launch_us:
            return True
        newer = (verb for verb, newest_us in self._newest_us.items() if newest_us > stamp_us)
        return any(overrides(verb, command.verb) for verb in newer)

    def _carry_out(self, command: Command, drone: Circumstances) -> Answer:
        verb = command.verb
        if verb in _LEAVING:
            self.leave = _LEAVING[verb]
        elif verb is Verb.HOLD:
            self.held, self.impulse = True, Event.ABORT
        elif verb in PAUSING:
            if drone.state is State.WAITING:
                if drone.why_not_launch:
                    return drone.why_not_launch
                self._launch_us = command.issued_unix_us
                self.command_log.note_launch(self._launch_us)
            self.held, self.impulse = verb is Verb.TAKEOFF, Event.LAUNCH
        elif verb in (*MOVING, Verb.HEIGHT):
            lacks_route = self.command_log.course.lacks_route
            if refusal := self.command_log.refusals.get(command.issued_unix_us):
                return refusal
            if verb is Verb.ROUTE and lacks_route:
                return Answer(Reason.LOADING, self.command_log.expect(command.route_id).missing)
            if verb is Verb.HOME:
                self._end_hold(command)
            return Answer(Reason.HELD if self.held else Reason.NONE)
        return Answer()

    def _check_route(self, route_id: bytes, drone: Circumstances) -> Answer:
        assembly = self.command_log.expect(route_id)
        if assembly.missing:
            return Answer(Reason.LOADING, assembly.missing)
        if assembly.route is None:
            return Answer(Reason.BAD_ROUTE)
        start = self.command_log.course.target(self.clock.operator_s) or self.planner.at_origin()
        try:
            self.planner.route(start, assembly.route)
        except RefusalError as refusal:
            return refusal.answer
        zones = self.planner.airspace(assembly.route).zones
        if zones and not all(zones.allows(place[:2]) for place in drone.places):
            return Answer(Reason.DRONE_OUTSIDE)
        factor = widening(self._settings.flock, drone.accuracy_m or 0.0)
        if self.planner.squeezes(assembly.route, factor):
            return Answer(Reason.SQUEEZED, round(10 * factor))
        if self.planner.slows(assembly.route):
            return Answer(Reason.SLOWED, round(10 * self.planner.top_speed_mps))
        return Answer()
