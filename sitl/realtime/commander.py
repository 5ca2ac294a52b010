"""The operator of a live run: a script that takes off and starts, or a real ground station."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from onboard.base.geo import Motion
from onboard.link.cadence import Every
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Verb, public_key_of
from onboard.link.records.status import State
from sitl.realtime.hub import Hub
from sitl.scenario import Scenario
from sitl.world.operator import Operator
from sitl.world.true_target import TrueTarget
from sitl.world.truth import Orders, target_at

# A drone that was not ready after all has refused, and needs a new command.
_TAKEOFF_AGAIN_S = 2.0
# Once every drone is in offboard mode, so that none is still climbing at time 0.
_SETTLE_S = 2.0


class Moment(NamedTuple):
    time_s: float | None
    """The scenario's clock, or None before it runs."""
    target: Motion
    commands: Sequence[bytes] = ()
    """For the drones, besides whatever a station has sent."""
    excused: IdSet = NOBODY
    orders: Orders = Orders()


def drones_time_the_path(scenario: Scenario) -> bool:
    """Whether the target depends on the operator's commands, and so moves in real time."""
    return bool(scenario.commands or scenario.target.route or scenario.takeoff)


class Script:
    """Takes off when every drone is ready, starts when every drone is up, and gives `commands`.

    The scenario then runs on the autopilots' clock, which falls behind on a busy computer.
    """

    def __init__(
        self, scenario: Scenario, hub: Hub, fleet_key: bytes | None, private_key: bytes
    ) -> None:
        self._scenario = scenario
        self._hub = hub
        self._operator = Operator(scenario, fleet_key, private_key)
        self._truth = TrueTarget(scenario, public_key_of(private_key))
        self._takeoff = Every(_TAKEOFF_AGAIN_S, 0.0)
        self._clock_at_zero_s: float | None = None
        self._started = False

    def hear(self, datagrams: Sequence[bytes]) -> None:
        self._operator.hear(datagrams)
        self._truth.overhear(datagrams)

    def tick(self, unix_s: float, clock_s: float, _from_station: list[bytes]) -> Moment:
        time_s = self._launch(unix_s, clock_s)
        states, truth = self._hub.states, self._truth
        truth.see(states)
        path_s = max(time_s or 0.0, 0.0)
        if drones_time_the_path(self._scenario):
            target = truth.at(unix_s, path_s)
        else:
            target = target_at(self._scenario, path_s)
        commands = self._operator.frames_due(
            -1 if time_s is None else time_s, unix_s, states, target
        )
        truth.hear(commands)
        excused = truth.excused(unix_s) if self._started else frozenset(range(1, len(states) + 1))
        return Moment(time_s, target, commands, excused, truth.orders(unix_s))

    def _launch(self, unix_s: float, clock_s: float) -> float | None:
        """Returns the scenario's time. It runs once all are up, or ready if it has the takeoff."""
        scenario, states, ready = self._scenario, self._hub.states, all(self._hub.ready)
        all_up = set(states) == {State.HOLDING}
        if self._clock_at_zero_s is None and (ready if scenario.takeoff else all_up):
            hover_s = _SETTLE_S if scenario.hover_s is None else scenario.hover_s
            self._clock_at_zero_s = clock_s + hover_s
        time_s = None if self._clock_at_zero_s is None else clock_s - self._clock_at_zero_s
        begun = time_s is not None and time_s >= 0
        if self._started:
            return time_s
        may_take_off = begun if scenario.takeoff else time_s is None and ready
        if begun and (not scenario.takeoff or min(states) >= State.FLOCKING):
            self._operator.tell_all(unix_s, Verb.START)
            self._started = True
        elif may_take_off and State.WAITING in states and self._takeoff.due(unix_s):
            self._operator.tell_all(unix_s, Verb.TAKEOFF)
        return time_s

    def summary(self) -> dict[str, Any]:
        return self._operator.summary()


class Follower:
    """Reads a station's commands as a drone does, to know where the target truly is."""

    def __init__(self, scenario: Scenario, public_key: bytes) -> None:
        self._truth = TrueTarget(scenario, public_key)

    def hear(self, datagrams: Sequence[bytes]) -> None:
        self._truth.overhear(datagrams)

    def tick(self, unix_s: float, _clock_s: float, from_station: list[bytes]) -> Moment:
        truth = self._truth
        truth.hear(from_station)
        time_s = None if truth.started_unix_s is None else unix_s - truth.started_unix_s
        return Moment(
            time_s, truth.at(unix_s, time_s or 0.0), (), truth.excused(unix_s), truth.orders(unix_s)
        )

    def summary(self) -> dict[str, Any]:
        return {}
