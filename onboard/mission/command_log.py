"""The sortie's commands, for this drone or not, and the course that they add up to."""

import math
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Command, Verb
from onboard.link.records.progress import WRAP
from onboard.link.records.reasons import Answer, RefusalError
from onboard.link.records.route import Assembly
from onboard.mission.course import Course
from onboard.mission.planner import Planner
from onboard.route.abreast import Sweep
from onboard.settings.route import Route

PAUSING = (Verb.START, Verb.HOLD, Verb.TAKEOFF)
MOVING = (Verb.TARGET, Verb.ROUTE, Verb.HOME)
MEMBERSHIP = (Verb.EXPEL, Verb.ADMIT)
LOGGED = (*PAUSING, *MOVING, Verb.HEIGHT, *MEMBERSHIP)
# Older commands still count, but can no longer be passed on.
MAX_COMMANDS = 240
_SPARE_ROUTES = 3


class _Courses(NamedTuple):
    flock: Course
    own: Course | None = None
    """Set while this drone has been sent somewhere else than the flock."""
    stamp_us: int = 0
    """Of the last command that went into them."""
    paced: bool = False
    """The operator has said start or hold, so the path no longer begins by itself."""


class CommandLog:
    def __init__(self, planner: Planner) -> None:
        self.refusals: dict[int, Answer] = {}
        """By stamp, the commands that the fence forbids."""
        self.expelled: IdSet = NOBODY
        self.digest = 0
        self._own_id = planner.settings.system_id
        self._configured = Course.configured(planner)
        self._commands: dict[int, Command] = {}
        self._membership: dict[int, Command] = {}
        """For each id, the newest EXPEL or ADMIT. These outlast a sortie."""
        self._routes: dict[bytes, Assembly] = {}
        self._sweeps: dict[int, tuple[Sweep, ...]] = {}
        """By `Course.name`."""
        self.began_s: float | None = None
        self._landed_us = self._launched_us = math.inf
        """The stamps of the newest commands when this drone last landed, and flew again."""
        self._base = _Courses(self._configured)
        self._sum: _Courses | None = None
        self._latest: tuple[_Courses | None, _Courses] = None, self._base
        """`_sum`, and the same with what has happened since without a command."""
        self.commands: list[Command] = []
        """Oldest first."""

    def __contains__(self, command: Command) -> bool:
        return any(each.issued_unix_us == command.issued_unix_us for each in self.commands)

    @property
    def course(self) -> Course:
        """This drone's."""
        courses = self._now()
        return courses.own or courses.flock

    @property
    def flock(self) -> Course:
        return self._now().flock

    def _now(self) -> _Courses:
        if self._sum is None:
            self._sum, self._latest = self._base, (None, self._base)
            for stamp_us in sorted(self._commands):
                self._sum = self._after(self._sum, self._commands[stamp_us])
        if self._latest[0] is not self._sum:
            self._latest = self._sum, self._up_to(self._sum, None)
        return self._latest[1]

    def add(self, command: Command) -> None:
        stamp_us = command.issued_unix_us
        if command.verb in MEMBERSHIP:
            for drone in command.ids:
                if stamp_us > self._membership.setdefault(drone, command).issued_unix_us:
                    self._membership[drone] = command
        elif stamp_us not in self._commands and stamp_us > self._base.stamp_us:
            self._commands[stamp_us] = command
            if command.verb is Verb.ROUTE:
                self.expect(command.route_id)
            in_order = self._sum and stamp_us > self._sum.stamp_us
            self._sum = self._after(self._sum, command) if self._sum and in_order else None
            if len(self._commands) > MAX_COMMANDS:
                self._base = self._after(self._base, self._commands.pop(min(self._commands)))
        self._take_stock()

    def drop(self, unwanted: Callable[[Command], bool]) -> None:
        """Forget commands of a sortie that is over."""
        self._commands = {us: each for us, each in self._commands.items() if not unwanted(each)}
        kept = {stamp_us % WRAP for stamp_us in self._commands}
        self._sweeps = {name: each for name, each in self._sweeps.items() if name in kept}
        self._base, self._sum = _Courses(self._configured), None
        self._landed_us = math.inf
        self._take_stock()

    def agree(self, name: int, sweeps: tuple[Sweep, ...]) -> None:
        """How the drones have shared out the route of that name."""
        if sweeps != self._sweeps.get(name, ()):
            self._sweeps[name], self._sum = sweeps, None
            if not (name or self._base.stamp_us):
                self._base = _Courses(Course.configured(self._configured.planner, sweeps))

    def begin(self, operator_s: float | None) -> None:
        """When the path began without any command, as it does when a pilot starts the flight."""
        self.began_s, self._sum = operator_s, None

    def note_landing(self) -> None:
        """Whatever this drone alone was told is over. If it flies again, it joins the flock."""
        self._landed_us, self._launched_us = max(self._commands, default=0), math.inf
        self._sum = None

    def note_launch(self, stamp_us: int) -> None:
        self._launched_us = stamp_us

    def expect(self, route_id: bytes) -> Assembly:
        """Only a route that a command has named is collected, so old parts cannot fill memory."""
        self._routes[route_id] = self._routes.pop(route_id, Assembly())
        ordered = {command.route_id for command in self._commands.values()}
        for spare in [each for each in self._routes if each not in ordered][:-_SPARE_ROUTES]:
            del self._routes[spare]
        return self._routes[route_id]

    def add_part(self, part: Command) -> None:
        assembly = self._routes.get(part.route_id)
        if assembly and assembly.missing and assembly.add(part):
            self._sum = None

    def parts(self, route_id: bytes, missing: int) -> Iterator[Command]:
        assembly = self._routes.get(route_id) or Assembly()
        return (part for index, part in assembly.parts.items() if missing >> index & 1)

    def wanted(self) -> tuple[bytes, int] | None:
        """The newest route that was ordered and is not whole, and its missing parts."""
        for command in reversed(self.commands):
            if command.verb is Verb.ROUTE and (missing := self._routes[command.route_id].missing):
                return command.route_id, missing
        return None

    def _take_stock(self) -> None:
        membership = {each.issued_unix_us: each for each in self._membership.values()}
        kept = sorted((self._commands | membership).items())
        self.commands = [command for _, command in kept]
        self.digest = zlib.crc32(b"".join(us.to_bytes(8, "little") for us, _ in kept))
        self.refusals = {us: why for us, why in self.refusals.items() if us in self._commands}
        self.expelled = frozenset(
            drone
            for drone, command in self._membership.items()
            if command.verb is Verb.EXPEL and drone != self._own_id
        )

    def _up_to(self, courses: _Courses, stamp_us: int | None) -> _Courses:
        """Add what happened without a command before `stamp_us`, or until now."""
        began_s, landed_us = self.began_s, self._landed_us
        until_us = math.inf if stamp_us is None else stamp_us
        if began_s is not None and not courses.paced and began_s * 1e6 < until_us:
            own = courses.own and courses.own.running(began_s)
            courses = _Courses(courses.flock.running(began_s), own, courses.stamp_us, paced=True)
        if courses.stamp_us <= landed_us < until_us:
            courses = courses._replace(own=None)
        return courses

    def _after(self, courses: _Courses, command: Command) -> _Courses:
        stamp_us = command.issued_unix_us
        courses = self._up_to(courses, stamp_us)
        self.refusals.pop(stamp_us, None)
        try:
            flock, own = self._obeyed(courses, command)
        except RefusalError as refusal:
            self.refusals[stamp_us] = refusal.answer
            return courses._replace(stamp_us=stamp_us)
        paced = courses.paced or (command.verb in PAUSING and not command.aside)
        return _Courses(flock, own, stamp_us, paced)

    def _obeyed(self, courses: _Courses, command: Command) -> tuple[Course, Course | None]:
        """The flock's course and this drone's own.

        Holding a few drones does not stop the flock's clock, so they rejoin it when they are
        started. A drone that was sent elsewhere rejoins at the flock's next destination.
        """
        flock, own, route = courses.flock, courses.own, self._route_of(command)
        sweeps = self._sweeps.get(command.issued_unix_us % WRAP, ())
        ours = self._own_id in command.recipients
        if command.aside:
            if ours and (own or command.verb not in PAUSING):
                own = (own or flock).after(command, route, sweeps)
            return flock, own
        if ours:
            stays_apart = own and command.verb not in MOVING
            own = own.after(command, route, sweeps) if own and stays_apart else None
        elif command.sent_after_s is None:
            # A station of release 0.1 does not say whether the recipients are the flock.
            return flock, own
        elif not self._shares(command, flock):
            own = own or flock
        return flock.after(command, route, sweeps), own

    def _shares(self, command: Command, flock: Course) -> bool:
        """Whether this drone stays with the flock through a command that does not name it."""
        if self._landed_us < command.issued_unix_us < self._launched_us:
            return True
        stops_the_clock = command.verb is not Verb.START and flock.running_since_s is not None
        return command.verb in PAUSING and (command.grounded or not stops_the_clock)

    def _route_of(self, command: Command) -> Route | None:
        return self._routes[command.route_id].route if command.verb is Verb.ROUTE else None
