"""What the operator has told this drone to do, and the clock of the scripted path."""

from onboard.base.geo import LocalFrame, Vector
from onboard.flight.machine import Event
from onboard.link.commands import Ack, Command, Result, Verb
from onboard.link.status import State
from onboard.settings import VehicleSettings

# Long enough for retries over a poor link, and too short to save a command for later.
_COMMAND_LIFE_S = 15.0
_CLOCK_ERROR_S = 5.0

_FLYING = {State.ARMING, State.TAKING_OFF, State.ENGAGING, State.HOLDING, State.FLOCKING}
_OBEYED_IN = {
    Verb.START: {State.WAITING, *_FLYING},
    Verb.TAKEOFF: {State.WAITING, *_FLYING},
    Verb.HOLD: {State.WAITING, *_FLYING},
    Verb.TARGET: {State.WAITING, *_FLYING},
    Verb.RETURN: {State.PARKING, State.RETURNING, *_FLYING},
    Verb.LAND: {State.PARKING, State.RETURNING, State.LANDING, *_FLYING},
}


class Orders:
    def __init__(self, settings: VehicleSettings) -> None:
        self._settings = settings
        self._started_s: float | None = None
        self._time_s = self._unix_s = 0.0
        self._forget()

    def _forget(self) -> None:
        self.held = self._settings.mission.start == "operator"
        self.place: Vector | None = None
        """A target set by the operator. It replaces the configured one."""
        self.leave: Event | None = None
        self.impulse: Event | None = None
        """LAUNCH or ABORT. It lasts one round: an old command must not surprise a pilot."""
        self._newest = Ack(0, Result.EXPIRED)
        self._path_done_s = 0.0
        self._path_since_unix_s = self._settings.target.start_unix_s

    def tick(self, time_s: float, unix_s: float, state: State) -> None:
        """Begin a round."""
        step_s = (unix_s - self._unix_s) - (time_s - self._time_s)
        if self._started_s is None:
            self._started_s = time_s
        elif abs(step_s) > _CLOCK_ERROR_S and state is State.WAITING:
            # The clock was wrong, so whatever it let through may have been a recording.
            self._forget()
        self._time_s, self._unix_s, self.impulse = time_s, unix_s, None

    def obey(self, command: Command, state: State, *, can_launch: bool) -> Ack:
        """Act on an authentic command, once. A retry only gets the same answer again."""
        issued_us = command.issued_unix_us
        if issued_us == self._newest.issued_unix_us:
            return self._newest
        age_s = self._unix_s - issued_us / 1e6
        uptime_s = self._time_s - (self._started_s or 0.0)
        # Nothing issued before this process began is obeyed, so a restart reopens no replay.
        fresh = -_CLOCK_ERROR_S < age_s <= min(_COMMAND_LIFE_S, uptime_s)
        if issued_us < self._newest.issued_unix_us or not fresh:
            return Ack(issued_us, Result.EXPIRED)
        # The path runs on the operator's timestamps, also in a drone that must refuse, so that
        # the whole fleet keeps the same target.
        if command.verb is Verb.START:
            self.run_path(issued_us / 1e6)
        elif command.verb in (Verb.HOLD, Verb.TAKEOFF):
            self._path_done_s, self._path_since_unix_s = self.path_s(issued_us / 1e6), None
        self._newest = Ack(issued_us, self._carry_out(command, state, can_launch))
        return self._newest

    def _carry_out(self, command: Command, state: State, can_launch: bool) -> Result:
        verb = command.verb
        if state not in _OBEYED_IN.get(verb, ()):
            return Result.NOT_IN_CONTROL
        if command.target_deg:
            north_m, east_m, _ = LocalFrame(self._settings.origin).to_ned(*command.target_deg, 0.0)
            if abs(complex(north_m, east_m)) > self._settings.fence.radius_m:
                return Result.OUTSIDE_FENCE
            self.place = (north_m, east_m, 0.0)
        elif verb in (Verb.RETURN, Verb.LAND):
            self.leave = Event.LAND if verb is Verb.LAND else Event.RETURN
        elif verb is Verb.HOLD:
            self.held, self.impulse = True, Event.ABORT
        elif state is State.WAITING and not can_launch:
            return Result.NOT_READY
        else:
            self.held, self.impulse = verb is Verb.TAKEOFF, Event.LAUNCH
        return Result.ACCEPTED

    def run_path(self, unix_s: float) -> None:
        if self._path_since_unix_s is None:
            self._path_since_unix_s = unix_s

    def path_s(self, unix_s: float) -> float:
        """How far along its path the target is. It stands still while the fleet is told to hold."""
        since_s = self._path_since_unix_s
        return self._path_done_s + (0.0 if since_s is None else max(unix_s - since_s, 0.0))
