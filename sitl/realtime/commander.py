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
    """The scenario's clock, or None before the start."""
    target: Motion
    commands: Sequence[bytes] = ()
    """For the drones, besides whatever a station has sent."""
    excused: IdSet = NOBODY
    orders: Orders = Orders()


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
        self._all_up_unix_s: float | None = None
        self._clock_at_start_s: float | None = None

    def hear(self, datagrams: Sequence[bytes]) -> None:
        self._operator.hear(datagrams)

    def tick(self, unix_s: float, clock_s: float, _from_station: list[bytes]) -> Moment:
        if self._clock_at_start_s is None:
            self._launch(unix_s, clock_s)
        time_s = None if self._clock_at_start_s is None else clock_s - self._clock_at_start_s
        states, truth = self._hub.states, self._truth
        truth.see(states)
        if self._scenario.commands or self._scenario.target.route:
            target = truth.at(unix_s, time_s or 0.0)
        else:
            target = target_at(self._scenario, time_s or 0.0)
        commands = self._operator.frames_due(
            -1 if time_s is None else time_s, unix_s, states, target
        )
        truth.hear(commands)
        return Moment(time_s, target, commands, truth.excused(unix_s), truth.orders(unix_s))

    def _launch(self, unix_s: float, clock_s: float) -> None:
        states = self._hub.states
        if self._all_up_unix_s is None and set(states) == {State.HOLDING}:
            self._all_up_unix_s = unix_s
        if self._all_up_unix_s is None:
            if all(self._hub.ready) and State.WAITING in states and self._takeoff.due(unix_s):
                self._operator.tell_all(unix_s, Verb.TAKEOFF)
        elif unix_s >= self._all_up_unix_s + _SETTLE_S:
            self._operator.tell_all(unix_s, Verb.START)
            self._clock_at_start_s = clock_s

    def summary(self) -> dict[str, Any]:
        return self._operator.summary()


class Follower:
    """Reads a station's commands as a drone does, to know where the target truly is."""

    def __init__(self, scenario: Scenario, public_key: bytes) -> None:
        self._truth = TrueTarget(scenario, public_key)

    def hear(self, datagrams: Sequence[bytes]) -> None:
        """The station hears them itself."""

    def tick(self, unix_s: float, _clock_s: float, from_station: list[bytes]) -> Moment:
        truth = self._truth
        truth.hear(from_station)
        time_s = None if truth.started_unix_s is None else unix_s - truth.started_unix_s
        return Moment(
            time_s, truth.at(unix_s, time_s or 0.0), (), truth.excused(unix_s), truth.orders(unix_s)
        )

    def summary(self) -> dict[str, Any]:
        return {}
