"""The flight state machine. Other code reports events; only this table decides."""

from collections.abc import Set
from enum import IntEnum, auto

from onboard.flight.vehicle import REQUESTED_MODES, Mode, Request
from onboard.link.records.status import State


class Event(IntEnum):
    """In order of priority: a round acts on the first one that its state has a row for."""

    DISARMED = auto()
    AUTOPILOT_LOST = auto()
    STALLED = auto()
    """The loop was stuck for long enough that PX4's failsafe may have acted."""
    FAILSAFE = auto()
    CLIMBED = auto()
    """PX4 has finished the takeoff, and holds at the flock's height."""
    TAKEOVER = auto()
    """The mode has changed, and not to the one that was asked for."""
    TIMED_OUT = auto()
    """PX4 has not done what was asked."""
    POSITION_LOST = auto()
    LAND = auto()
    RETURN = auto()
    PARK = auto()
    STOP = auto()
    """The process has been told to end, and no request is outstanding."""
    ABORT = auto()
    """The operator has said hold."""
    OFFBOARD = auto()
    ARMED = auto()
    LAUNCH = auto()
    ENGAGE = auto()
    AT_HOME = auto()
    """The drone has come down low, over the spot where it took off."""
    HOLD = auto()
    CLEAR = auto()


_LET_GO = {
    Event.DISARMED: State.ENDED,
    Event.AUTOPILOT_LOST: State.RELEASED,
    Event.STALLED: State.RELEASED,
    Event.FAILSAFE: State.RELEASED,
    Event.TAKEOVER: State.RELEASED,
    Event.TIMED_OUT: State.RELEASED,
}
_IN_CONTROL = _LET_GO | {
    Event.POSITION_LOST: State.RELEASED,
    Event.LAND: State.LANDING,
    Event.RETURN: State.RETURNING,
    Event.PARK: State.PARKING,
}

# No row leads out of RELEASED to a state that commands the vehicle: the pilot wins, and
# keeps the vehicle until it is disarmed.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.WAITING: {
        Event.STOP: State.ENDED,
        Event.OFFBOARD: State.HOLDING,
        Event.LAUNCH: State.ARMING,
        Event.ENGAGE: State.ENGAGING,
    },
    State.ARMING: {
        Event.AUTOPILOT_LOST: State.RELEASED,
        Event.STALLED: State.RELEASED,
        Event.FAILSAFE: State.RELEASED,
        Event.TAKEOVER: State.RELEASED,
        Event.TIMED_OUT: State.RELEASED,
        Event.POSITION_LOST: State.ENDED,
        Event.ABORT: State.WAITING,
        Event.LAND: State.ENDED,
        Event.RETURN: State.ENDED,
        Event.PARK: State.ENDED,
        Event.ARMED: State.TAKING_OFF,
    },
    State.TAKING_OFF: _IN_CONTROL | {Event.CLIMBED: State.ENGAGING},
    State.ENGAGING: _IN_CONTROL | {Event.OFFBOARD: State.HOLDING},
    State.HOLDING: _IN_CONTROL | {Event.CLEAR: State.FLOCKING},
    State.FLOCKING: _IN_CONTROL | {Event.AT_HOME: State.LANDING, Event.HOLD: State.HOLDING},
    State.PARKING: _LET_GO
    | {Event.LAND: State.LANDING, Event.RETURN: State.RETURNING, Event.STOP: State.ENDED},
    State.RETURNING: _LET_GO | {Event.LAND: State.LANDING, Event.STOP: State.ENDED},
    State.LANDING: _LET_GO | {Event.STOP: State.ENDED},
    State.RELEASED: {Event.DISARMED: State.ENDED, Event.STOP: State.ENDED},
    State.ENDED: {},
}
# With `mission.repeat`, only STOP ends the process. Every other end comes with the motors off.
_REPEATING = {
    state: {
        event: State.WAITING if after is State.ENDED and event is not Event.STOP else after
        for event, after in rows.items()
    }
    for state, rows in TRANSITIONS.items()
}


_REQUESTS = {
    State.ARMING: Request.ARM,
    State.TAKING_OFF: Request.TAKEOFF,
    State.ENGAGING: Request.OFFBOARD,
    State.PARKING: Request.HOLD,
    State.RETURNING: Request.RETURN,
    State.LANDING: Request.LAND,
}
# PX4 refuses offboard mode until setpoints have been streaming.
_STREAM_FIRST_S = 0.5
# Longer than a heartbeat, so that a retry is sent only after the mode has been seen again.
_RETRY_S = 1.2
_GIVE_UP_S = 8.0
# On disarming, PX4 goes back to offboard mode, in which it will not arm without setpoints.
_LEFT_OVER_MODES = (Mode.OFFBOARD, Mode.LAND, Mode.RETURN)


class Machine:
    def __init__(self, *, repeat: bool = False, launches: bool = False) -> None:
        """`launches` means that crowdvet may arm the vehicle itself."""
        self.launches = launches
        self._relaunches = launches and repeat
        self._transitions = _REPEATING if repeat else TRANSITIONS
        self.state = State.WAITING
        self.cause: Event | None = None
        """The event that led to `state`."""
        self._entered_s = 0.0
        self._ask_at_s = 0.0
        self._mode: int | None = None
        """The mode that PX4 is in, as far as it is our doing."""
        self._asked: set[int | None] = set()
        """Modes asked for and not yet seen. One may arrive after the state has moved on."""

    def step(self, time_s: float, mode: int | None, events: Set[Event]) -> Request | None:
        """Take one transition at most. Returns what to ask of PX4 in this round."""
        if mode is not None and mode in self._asked:
            self._mode = mode
            self._asked.remove(mode)
        events = set(events)
        if mode != self._mode:
            events.add(Event.TAKEOVER)
        if self._relaunches and self.cause is Event.TAKEOVER and mode != Mode.HOLD:
            # The pilot may be walking up to it, and hands it back by selecting Hold.
            events.discard(Event.DISARMED)
        if self._is_asking():
            events.discard(Event.STOP)
            if time_s - self._entered_s > _GIVE_UP_S:
                events.add(Event.TIMED_OUT)

        rows = self._transitions[self.state]
        event = min(events & rows.keys(), default=None)
        if event:
            called_off = self.state is State.ARMING and rows[event] in (State.WAITING, State.ENDED)
            self.state, self.cause = rows[event], event
            self._mode, self._entered_s = mode, time_s
            self._ask_at_s = time_s + (_STREAM_FIRST_S if self.state is State.ENGAGING else 0)
            if self.state is State.WAITING:
                self._asked.clear()
            if called_off:
                return Request.DISARM

        request = _REQUESTS[self.state] if self._is_asking() else self._tidy(time_s, mode, events)
        if request is None or time_s < self._ask_at_s:
            return None
        self._ask_at_s = time_s + _RETRY_S
        self._asked.add(REQUESTED_MODES.get(request))
        return request

    def _tidy(self, time_s: float, mode: int | None, events: Set[Event]) -> Request | None:
        """Take a disarmed vehicle out of the mode that its last flight left it in."""
        just_landed = self.cause is Event.DISARMED and time_s - self._entered_s < _GIVE_UP_S
        at_rest = self.state is State.WAITING and Event.DISARMED in events
        ours = just_landed or self.launches
        return Request.HOLD if ours and at_rest and mode in _LEFT_OVER_MODES else None

    def _is_asking(self) -> bool:
        request = _REQUESTS.get(self.state)
        return request is not None and self._mode != REQUESTED_MODES.get(request)
