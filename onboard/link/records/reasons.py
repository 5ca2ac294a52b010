"""How a drone answers a command, and the words that the operator is shown."""

from enum import IntEnum
from typing import NamedTuple

from onboard.link.records.status import State, Trouble


class Result(IntEnum):
    """A station of release 0.1 refuses any other value, so detail goes into `Reason`."""

    ACCEPTED = 0
    NOT_READY = 1
    NOT_IN_CONTROL = 2
    """The pilot or PX4 has the vehicle, or it is already on its way down."""
    EXPIRED = 3
    """Older than a command already obeyed, or the two clocks disagree."""
    OUTSIDE_FENCE = 4


class Reason(IntEnum):
    NONE = 0
    HELD = 1
    SLOWED = 2
    TROUBLES = 3
    PILOT_STARTS = 4
    NO_TAKEOFF = 5
    NOT_ARMABLE = 6
    NOT_PARKED = 7
    LOADING = 8
    BAD_ROUTE = 9
    STATE = 10
    OVERRIDDEN = 11
    CLOCK = 12
    BEFORE_START = 13
    UNCONFIRMED = 14
    PLACE_OUTSIDE = 15
    HEIGHT_OUTSIDE = 16
    ITEM_OUTSIDE = 17
    ITEM_HEIGHT = 18
    LEG_CROSSES = 19
    NO_WAY = 20
    DRONE_OUTSIDE = 21
    SQUEEZED = 22
    NOT_AT_REST = 40
    GHOST_ID_TAKEN = 41
    DRILL_RUNS = 42

    @property
    def is_final(self) -> bool:
        """False if the drone only asks the station for something, and will answer later."""
        return self not in (Reason.LOADING, Reason.UNCONFIRMED)


class Answer(NamedTuple):
    reason: Reason = Reason.NONE
    detail: int = 0

    @property
    def result(self) -> Result:
        return _MEANINGS[self.reason][0]


class RefusalError(Exception):
    """A command or a route cannot be carried out."""

    def __init__(self, reason: Reason, detail: int = 0) -> None:
        super().__init__(in_words(reason, detail))
        self.answer = Answer(reason, detail)


_FENCE = Result.OUTSIDE_FENCE
# In the words, {n} is the answer's detail, and {tenths} a tenth of it.
_MEANINGS = {
    Reason.NONE: (Result.ACCEPTED, ""),
    Reason.HELD: (Result.ACCEPTED, "it takes effect on the next Start"),
    Reason.SLOWED: (
        Result.ACCEPTED,
        "flown at no more than {tenths} m/s, to stay under its top speed",
    ),
    Reason.SQUEEZED: (
        Result.ACCEPTED,
        "poor GNSS makes the flock {tenths} times as wide, so the fence will squeeze it",
    ),
    Reason.TROUBLES: (Result.NOT_READY, "{troubles}"),
    Reason.PILOT_STARTS: (Result.NOT_READY, "it is set up so that only its pilot starts it"),
    Reason.NO_TAKEOFF: (Result.NOT_READY, "it is on the ground, and not set up to take off itself"),
    Reason.NOT_ARMABLE: (Result.NOT_READY, "PX4 will not arm, or someone else has armed it"),
    Reason.NOT_PARKED: (Result.NOT_READY, "it is flying, but not parked in PX4's Hold mode"),
    Reason.LOADING: (Result.NOT_READY, "it has not received the whole route"),
    Reason.BAD_ROUTE: (Result.NOT_READY, "it cannot read the route; it may need a newer crowdvet"),
    Reason.STATE: (Result.NOT_IN_CONTROL, "{state}"),
    Reason.NOT_AT_REST: (Result.NOT_READY, "it must be on the ground or hold, with a position"),
    Reason.GHOST_ID_TAKEN: (Result.NOT_READY, "the ghost's id, {n}, is in use"),
    Reason.DRILL_RUNS: (Result.NOT_READY, "another drill has yet to end"),
    Reason.OVERRIDDEN: (Result.EXPIRED, "it has already obeyed a later command"),
    Reason.CLOCK: (Result.EXPIRED, "the command is old, or the two clocks are {n} s apart"),
    Reason.BEFORE_START: (Result.EXPIRED, "it started after the command was given; send it again"),
    Reason.UNCONFIRMED: (Result.EXPIRED, "it has just started, and cannot rule out a replay"),
    Reason.PLACE_OUTSIDE: (_FENCE, "the place is outside the fence, or too near a no-fly zone"),
    Reason.HEIGHT_OUTSIDE: (_FENCE, "the height is outside the fence{band}"),
    Reason.ITEM_OUTSIDE: (
        _FENCE,
        "item {item} is not {room} m inside the fence, as the flock needs",
    ),
    Reason.ITEM_HEIGHT: (_FENCE, "the height of item {item} is outside the fence{band}"),
    Reason.LEG_CROSSES: (
        _FENCE,
        "the leg to item {item} crosses the fence, or passes it closer than the {room} m "
        "that the flock needs",
    ),
    Reason.NO_WAY: (_FENCE, "the fence leaves no way there, or back home, that is wide enough"),
    Reason.DRONE_OUTSIDE: (_FENCE, "the drone, or its takeoff spot, is outside the plan's fence"),
}
_ITEM_BITS = 16
_WORD = 1 << _ITEM_BITS
_STATES = {
    State.WAITING: "it is waiting to be started",
    State.RELEASED: "the pilot or PX4 has control",
    State.ENDED: "crowdvet has stopped on it",
}


def item_and_room(item: int, room_m: float) -> int:
    """The detail of an answer that names a plan's item, and the room that the flock needs."""
    return item | round(room_m * 10) << _ITEM_BITS


def item_and_band(item: int, floor_m: float, ceiling_m: float) -> int:
    """The detail of an answer that gives the heights that the fence allows."""
    floor_dm, ceiling_dm = (min(max(round(m * 10), 0), _WORD - 1) for m in (floor_m, ceiling_m))
    return item | floor_dm << _ITEM_BITS | ceiling_dm << 2 * _ITEM_BITS


def in_words(reason: Reason, detail: int = 0) -> str:
    troubles = [str(trouble.name) for trouble in Trouble if trouble & detail]
    floor_dm, ceiling_dm = detail // _WORD % _WORD, detail // _WORD**2 % _WORD
    state = State(detail) if detail in set(State) else None
    doing = f"it is {state.name.lower().replace('_', ' ')}" if state else "its state forbids it"
    return _MEANINGS[reason][1].format(
        # A drone of release 0.2 does not give the heights.
        band=f", which allows {floor_dm / 10:g} to {ceiling_dm / 10:g} m" if ceiling_dm else "",
        n=detail,
        tenths=detail / 10,
        item=detail % _WORD,
        room=(detail >> _ITEM_BITS) / 10,
        troubles=", ".join(troubles).lower().replace("_", " "),
        state=doing if state is None else _STATES.get(state, doing),
    )
