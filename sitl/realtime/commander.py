"""The operator of a live run: a script that takes off and starts, or a real ground station."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion
from onboard.flight.orders import Orders
from onboard.link import frames
from onboard.link.cadence import Every
from onboard.link.commands import Command, Verb, decode_command, encode_command
from onboard.link.extension import Kind, pack_records
from onboard.link.frames import STATION_COMPONENT, STATION_ID
from onboard.link.status import State
from sitl.realtime.hub import Hub, records_in
from sitl.scenario import Scenario, vehicle_settings
from sitl.world.truth import target_at

_RETRY_S = 0.25
# Once every drone is in offboard mode, so that none is still climbing at time 0.
_SETTLE_S = 2.0
_RETRY_START_S = 2.0


class Moment(NamedTuple):
    time_s: float | None
    """The scenario's clock, or None before the start."""
    target: Motion
    commands: Sequence[bytes] = ()
    """For the drones, besides whatever a station has sent."""


class Script:
    """Takes off when every drone is ready, and starts when every drone is up.

    The scenario then runs on the autopilots' clock, which falls behind on a busy computer.
    """

    def __init__(
        self, scenario: Scenario, hub: Hub, fleet_key: bytes | None, private_key: bytes
    ) -> None:
        self._scenario = scenario
        self._hub = hub
        self._fleet = frozenset(range(1, scenario.drones + 1))
        self._private_key = private_key
        self._writer = frames.FrameWriter(STATION_ID, fleet_key, STATION_COMPONENT)
        self._retry = Every(_RETRY_S, 0.0)
        self._all_up_unix_s: float | None = None
        self._clock_at_start_s: float | None = None

    def tick(self, unix_s: float, clock_s: float, _from_station: list[bytes]) -> Moment:
        commands = self._commands(unix_s, self._hub.states, all(self._hub.ready))
        if self._clock_at_start_s is None and commands and self._all_up_unix_s:
            self._clock_at_start_s = clock_s
        time_s = None if self._clock_at_start_s is None else clock_s - self._clock_at_start_s
        return Moment(time_s, target_at(self._scenario, time_s or 0.0), commands)

    def _commands(self, unix_s: float, states: Sequence[State], ready: bool) -> list[bytes]:
        if self._all_up_unix_s is None and set(states) == {State.HOLDING}:
            self._all_up_unix_s = unix_s
        if self._all_up_unix_s is None:
            verb, issued_s, due = Verb.TAKEOFF, unix_s, ready and State.WAITING in states
        else:
            verb, issued_s = Verb.START, self._all_up_unix_s + _SETTLE_S
            due = issued_s <= unix_s < issued_s + _RETRY_START_S
        if not due or not self._retry.due(unix_s):
            return []
        command = Command(round(issued_s * 1e6), verb, self._fleet)
        (payload,) = pack_records([encode_command(command, self._private_key)])
        return [self._writer.pack(frames.EXTENSION, payload, unix_s)]


class Follower:
    """Reads a station's commands as a drone does, to know where the target truly is."""

    def __init__(self, scenario: Scenario, public_key: bytes) -> None:
        self._started_unix_s: float | None = None
        self._scenario = scenario
        self._public_key = public_key
        self._orders = Orders(vehicle_settings(scenario, "none", 1, hacked=False))
        self._reader = frames.FrameReader()

    def tick(self, unix_s: float, _clock_s: float, from_station: list[bytes]) -> Moment:
        self._orders.tick(unix_s, unix_s, State.HOLDING)
        for _, kind, body in records_in(self._reader, from_station):
            if kind == Kind.COMMAND:
                with contextlib.suppress(ValueError):
                    command = decode_command(body, self._public_key)
                    self._orders.obey(command, State.HOLDING, can_launch=True)
                    if command.verb is Verb.START and self._started_unix_s is None:
                        self._started_unix_s = command.issued_unix_us / 1e6
        started_s = self._started_unix_s
        return Moment(None if started_s is None else unix_s - started_s, self._target(unix_s))

    def _target(self, unix_s: float) -> Motion:
        if place := self._orders.place:
            return Motion((*place[:2], -self._scenario.flock.height_m), ZERO)
        return target_at(self._scenario, self._orders.path_s(unix_s))
