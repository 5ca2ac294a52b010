"""The point that the flock ought to be on, given every command that the operator has signed."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from onboard.base.geo import Motion
from onboard.link import frames
from onboard.link.extension import Kind, unpack_records
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Command, Verb, decode_command
from onboard.link.records.status import State
from onboard.link.records.survey import decode_sweep
from onboard.link.telemetry import MalformedError
from onboard.mission.command_log import LOGGED, MOVING, PAUSING, CommandLog
from onboard.mission.orders import FLYING
from onboard.mission.planner import Planner
from onboard.route.abreast import Sweep
from onboard.route.track import Phase
from sitl.scenario import Scenario, vehicle_settings
from sitl.world.truth import Orders, target_at


def records_in(
    reader: frames.FrameReader, datagrams: Sequence[bytes]
) -> Iterator[tuple[int, int, bytes]]:
    """The sender, kind and body of each of crowdvet's own records."""
    for sender, message_id, payload, _ in reader.read(datagrams, 0.0):
        if message_id == frames.EXTENSION:
            with contextlib.suppress(MalformedError):
                yield from ((sender, *item) for item in unpack_records(payload))


class TrueTarget:
    """It loses no packet, and takes no drone's word but for how a survey is shared out."""

    def __init__(self, scenario: Scenario, public_key: bytes) -> None:
        self.started_unix_s: float | None = None
        """When the operator first said `start`."""
        self._scenario = scenario
        self._public_key = public_key
        self._reader = frames.FrameReader()
        self._logbook = CommandLog(Planner(vehicle_settings(scenario, "none", 1, hacked=False)))
        self._fleet = frozenset(range(1, scenario.drones + 1))
        self._heard: set[int] = set()
        self._sent_away = self._held = self._down = self._landing = NOBODY
        self._has_flown = False
        self._results: dict[tuple[int, int], dict[int, Sweep]] = {}
        """By route and vote, what each drone has decided."""

    def begin(self, unix_s: float) -> None:
        """The pilots have started the flight."""
        self._logbook.begin(unix_s)

    def hear(self, from_ground: Sequence[bytes]) -> None:
        for _, kind, body in records_in(self._reader, from_ground) if from_ground else ():
            if kind == Kind.COMMAND:
                with contextlib.suppress(MalformedError):
                    self._obey(decode_command(body, self._public_key))

    def overhear(self, from_drones: Sequence[bytes]) -> None:
        """A line flies the sweeps that most of its drones hold."""
        abreast = self._scenario.flock.formation == "abreast"
        for drone, kind, body in records_in(self._reader, from_drones) if abreast else ():
            with contextlib.suppress(MalformedError):
                if kind == Kind.SWEEP and drone in self._fleet:
                    route, vote, sweep, decided, *_ = decode_sweep(body)
                    if decided:
                        self._results.setdefault((route, vote), {})[drone] = sweep
                        self._agree(route)

    def _agree(self, route: int) -> None:
        sweeps: list[Sweep] = []
        while results := self._results.get((route, len(sweeps))):
            sweeps.append(Counter(results.values()).most_common(1)[0][0])
        self._logbook.agree(route, tuple(sweeps))

    def _obey(self, command: Command) -> None:
        verb, stamp_us, drones = command.verb, command.issued_unix_us, command.recipients
        if verb is Verb.PART:
            self._logbook.add_part(command)
        elif verb is Verb.LOAD:
            self._logbook.expect(command.route_id)
        elif stamp_us not in self._heard:
            self._heard.add(stamp_us)
            if verb in LOGGED:
                self._logbook.add(command)
            if verb is Verb.START and self.started_unix_s is None:
                self.started_unix_s = stamp_us / 1e6
            if verb in (Verb.LAND, Verb.RETURN) or (verb is Verb.HOME and command.aside):
                self._landing |= drones
            elif verb in (*PAUSING, *MOVING):
                self._landing -= drones
            if verb in PAUSING:
                aside = drones if command.aside and verb is not Verb.START else NOBODY
                self._held = self._held - drones | aside
            elif verb in (Verb.LAND, Verb.RETURN):
                self._sent_away |= drones
            elif verb in (*MOVING, Verb.HEIGHT):
                away = self._sent_away
                self._sent_away = away | drones if command.aside else self._fleet - drones

    def see(self, states: Sequence[State]) -> None:
        """Forget a sortie once none is flying, and most are ready for the next."""
        flying = sum(state in FLYING for state in states)
        waiting = frozenset(k for k, state in enumerate(states, 1) if state is State.WAITING)
        landed = self._down | (waiting & self._sent_away)
        self._down = frozenset(drone for drone in landed if states[drone - 1] is not State.FLOCKING)
        self._sent_away -= waiting
        self._has_flown |= State.FLOCKING in states
        if self._has_flown and not flying and 2 * len(waiting) > len(states):
            self._logbook.drop(lambda _: True)
            self._logbook.begin(None)
            self._results.clear()
            self._has_flown, self._sent_away, self._down = False, NOBODY, self._fleet

    def at(self, unix_s: float, time_s: float) -> Motion:
        """`time_s` is the scenario's clock, on which a named system moves whatever is ordered."""
        named = self._scenario.target.source == "system"
        followed = target_at(self._scenario, time_s) if named else None
        course = self._logbook.flock
        if course.track is None and course.climb is None:
            # Unlike the drones' own goal, this one goes on beyond the fence.
            return followed or target_at(self._scenario, course.run_s(unix_s))
        target = course.target(unix_s, followed)
        assert target
        return target

    def excused(self, unix_s: float) -> IdSet:
        """The drones that the operator does not want on the target."""
        if self._logbook.flock.stage(unix_s)[0] is Phase.DESCENT:
            return self._fleet
        return self._sent_away | self._held | self._down

    def orders(self, unix_s: float) -> Orders:
        course = self._logbook.flock
        phase = course.stage(unix_s)[0]
        landing = self._fleet - self._held if phase is Phase.DESCENT else self._landing
        _, track, time_s = course.along(unix_s)
        offsets = (track and track.offset(time_s, drone) for drone in self._fleet)
        reach_m = max((math.hypot(*each[0]) for each in offsets if each), default=0.0)
        return Orders(landing, phase is Phase.ARRIVED, course.airspace.zones, track, reach_m)
