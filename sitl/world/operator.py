"""The simulated operator, who gives a scenario's `commands` through the station's own code."""

import contextlib
from collections.abc import Sequence
from typing import Any

from ground_station.commander import Commander, Flock, Instruction, Order
from onboard.base.geo import LocalFrame, Motion
from onboard.link import frames
from onboard.link.extension import Kind
from onboard.link.idset import IdSet
from onboard.link.records.commands import Verb, decode_ack
from onboard.link.records.status import State
from onboard.link.telemetry import MalformedError
from onboard.mission.orders import FLYING
from onboard.settings.link import DEFAULT_TYPE
from sitl.scenario import Scenario
from sitl.world.true_target import records_in


class Operator:
    def __init__(self, scenario: Scenario, fleet_key: bytes | None, private_key: bytes) -> None:
        self._commander = Commander(private_key, fleet_key, DEFAULT_TYPE)
        self._script = sorted(scenario.commands, key=lambda command: command.at_s)
        self._given: list[tuple[float, Order]] = []
        self._fleet = frozenset(range(1, scenario.drones + 1))
        self._landing: set[int] = set()
        self._frame = LocalFrame(scenario.origin)
        self._reader = frames.FrameReader()

    def hear(self, datagrams: Sequence[bytes]) -> None:
        """Take what the ground station would hear."""
        if any(order.is_open for order in self._commander.orders):
            for sender, kind, body in records_in(self._reader, datagrams):
                if kind == Kind.ACK:
                    with contextlib.suppress(MalformedError):
                        self._commander.hear([(sender, decode_ack(body))])

    def tell_all(self, unix_s: float, verb: Verb) -> None:
        """Give a command that is no part of the script."""
        self._commander.issue(unix_s, unix_s, verb, self._fleet, None)

    def launch(self, unix_s: float) -> None:
        """Tell a fleet that stands on the ground to take off."""
        flock = Flock(self._fleet, grounded=self._fleet)
        self._commander.submit(unix_s, unix_s, Instruction(Verb.TAKEOFF), self._fleet, flock)

    def frames_due(
        self, time_s: float, unix_s: float, states: Sequence[State], target: Motion
    ) -> list[bytes]:
        self._note_landings(states)
        while self._script and self._script[0].at_s <= time_s:
            command = self._script.pop(0)
            drones = frozenset(command.drones or self._fleet)
            order = self._give(unix_s, command.instruction(), drones, states, target)
            self._given.append((command.at_s, order))
        place = self._frame.to_global(target.position_ned_m)[:2]
        return self._commander.frames_due(unix_s, unix_s, place)

    def _note_landings(self, states: Sequence[State]) -> None:
        """A drone that waits without having landed has restarted in the air."""
        for drone, state in enumerate(states, 1):
            if state in (State.LANDING, State.RETURNING):
                self._landing.add(drone)
            elif state is State.FLOCKING:
                self._landing.discard(drone)

    def _give(
        self, unix_s: float, wanted: Instruction, to: IdSet, states: Sequence[State], target: Motion
    ) -> Order:
        flock = Flock(
            self._fleet,
            frozenset(drone for drone, state in enumerate(states, 1) if state in FLYING),
            self._frame.to_global(target.position_ned_m)[:2],
            frozenset(drone for drone in self._landing if states[drone - 1] is State.WAITING),
        )
        return self._commander.submit(unix_s, unix_s, wanted, to, flock)

    def summary(self) -> dict[str, Any]:
        """Each scripted command's answers, as `crowdvet command --json` prints them."""
        given = [order.state() | {"time_s": at_s} for at_s, order in self._given]
        return {"commands": given} if given else {}
