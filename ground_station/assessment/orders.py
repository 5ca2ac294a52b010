"""The operator's commands as the link shows them, so that a log tells the same story as the flight.

Anyone with the fleet's key can send a frame as the station. So a command counts only if it is new
and carries the operator's signature. Where the operator's public key is not known, it counts once
a launched drone, which does know the key, has answered it.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from onboard.link.extension import Kind, unpack_records
from onboard.link.frames import EXTENSION, STATION_ID, Frame
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Ack, Command, Result, Verb, decode_command, parse_command
from onboard.link.records.route import Assembly
from onboard.link.telemetry import MalformedError
from onboard.settings.route import Place, Route

_REMEMBERED_ORDERS = 500
_OPEN_ORDERS = 64
_REMEMBERED_ROUTES = 4
# A copy this long after it was sent is a recording.
_FRESH_S = 30.0
# The longest route takes this long to deliver. Later copies are recordings.
_LONGEST_REPEATED_S = 80.0
# Forgeries must not keep the station busy checking them.
_MOST_FAILURES_AT_ONCE = 32
_SENDS_AWAY = (Verb.TARGET, Verb.ROUTE, Verb.HOME)


@dataclass(slots=True)
class Given:
    time_s: float
    command: Command
    acks: dict[int, Ack] = field(default_factory=dict)
    is_listed: bool = False
    sent_s: float = 0.0
    """When its newest copy went out."""

    @property
    def accepted_by(self) -> IdSet:
        return frozenset(k for k, ack in self.acks.items() if ack.result is Result.ACCEPTED)


class Errand(NamedTuple):
    """Where some drones have been sent while the flock goes on. With neither, it is home."""

    place: Place | None
    route: Route | None


class OrderLog:
    def __init__(self, extension_type: int, operator_public: bytes | None) -> None:
        self.given: deque[Given] = deque(maxlen=_REMEMBERED_ORDERS)
        self.expelled: IdSet = NOBODY
        self.admitted_s: dict[int, float] = {}
        """When each expulsion was last undone."""
        self.asides: dict[int, Errand] = {}
        self.destination: Place | None = None
        """The place to which the flock was last redirected, unless it has been sent on since."""
        self.is_on_route = False
        self.has_zones = False
        """The route's fence holds on after a redirect, until the sortie ends."""
        self._route_id = b""
        self._routes: dict[bytes, Assembly] = {}
        self._open: dict[int, Given] = {}
        self._extension_type = extension_type
        self.operator_public = operator_public

    @property
    def route(self) -> Route | None:
        """The last one that the flock took on."""
        return self._routes[self._route_id].route if self._route_id in self._routes else None

    def hear(self, time_s: float, unix_s: float, heard: Iterable[Frame]) -> None:
        failures = 0
        for sender, message_id, payload, _ in heard:
            if sender != STATION_ID or message_id != EXTENSION:
                continue
            try:
                for kind, body in unpack_records(payload, self._extension_type):
                    if kind == Kind.COMMAND:
                        self._read(time_s, unix_s, body)
            except MalformedError:
                if (failures := failures + 1) >= _MOST_FAILURES_AT_ONCE:
                    return

    def _read(self, time_s: float, unix_s: float, body: bytes) -> None:
        command = parse_command(body)
        if repeated := self._open.get(command.issued_unix_us):
            repeated.sent_s = min(time_s, repeated.time_s + _LONGEST_REPEATED_S)
        if not self._is_news(command, unix_s):
            return
        if self.operator_public:
            decode_command(body, self.operator_public)
        if command.verb is Verb.PART:
            self._routes[command.route_id].add(command)
            return
        if command.verb is Verb.LOAD:
            self._routes[command.route_id] = self._routes.pop(command.route_id, Assembly())
            spare = [name for name in self._routes if name != self._route_id]
            for name in spare[:-_REMEMBERED_ROUTES]:
                del self._routes[name]
        given = self._open[command.issued_unix_us] = Given(time_s, command, sent_s=time_s)
        if len(self._open) > _OPEN_ORDERS:
            del self._open[next(iter(self._open))]
        if self.operator_public:
            self._list(given)

    def _is_news(self, command: Command, unix_s: float) -> bool:
        if command.verb is Verb.PART:
            assembly = self._routes.get(command.route_id)
            return assembly is not None and assembly.route is None
        sent_unix_s = command.issued_unix_us / 1e6 + (command.sent_after_s or 0.0)
        return command.issued_unix_us not in self._open and abs(unix_s - sent_unix_s) <= _FRESH_S

    def _list(self, given: Given) -> None:
        if not given.is_listed:
            given.is_listed = True
            self.given.append(given)

    def hear_answers(self, time_s: float, acks: Iterable[tuple[int, Ack]], launched: IdSet) -> None:
        for sender, ack in acks:
            given = self._open.get(ack.issued_unix_us)
            if not (given and sender in launched & given.command.recipients):
                continue
            if ack.reason.is_final and replaces(ack, given.acks.get(sender)):
                self._list(given)
                given.acks[sender] = ack
                if ack.result is Result.ACCEPTED:
                    self._take_effect(time_s, given, sender, launched)

    def _take_effect(self, time_s: float, given: Given, drone: int, launched: IdSet) -> None:
        command, accepted = given.command, len(given.accepted_by)
        if command.verb in (Verb.EXPEL, Verb.ADMIT):
            # These change a verdict. Unless the signature is checked, a liar could make one up.
            if accepted == (1 if self.operator_public else len(launched) // 2 + 1):
                self._change_membership(time_s, command)
        elif command.verb in _SENDS_AWAY and command.aside:
            assembly = self._routes.get(command.route_id)
            self.asides[drone] = Errand(command.target_deg, assembly.route if assembly else None)
        elif command.verb in _SENDS_AWAY:
            self.asides.pop(drone, None)
            if accepted == 1:
                self.destination = command.target_deg
                self._route_id = command.route_id or self._route_id
                self.is_on_route = command.verb is Verb.ROUTE
                self.has_zones |= self.is_on_route

    def _change_membership(self, time_s: float, command: Command) -> None:
        if command.verb is Verb.EXPEL:
            self.expelled |= command.ids
        else:
            self.admitted_s |= dict.fromkeys(command.ids & self.expelled, time_s)
            self.expelled -= command.ids

    def note_landings(self, landed: IdSet, *, is_over: bool) -> None:
        """A drone forgets its orders when it lands."""
        for drone in landed:
            self.asides.pop(drone, None)
        if is_over:
            self.destination, self.is_on_route, self.has_zones = None, False, False


def replaces(ack: Ack, earlier: Ack | None) -> bool:
    """An acceptance forged for a drone of release 0.1 must not hide its real refusal."""
    # A drone that has obeyed calls a retry expired once a later command has overridden it.
    return earlier is None or (
        earlier.result is Result.ACCEPTED and ack.result not in (Result.EXPIRED, Result.ACCEPTED)
    )
