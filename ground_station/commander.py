"""Signs the operator's commands, repeats them, and collects each drone's answer."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ground_station.assessment.orders import replaces
from onboard.errors import InputError
from onboard.link import frames
from onboard.link.extension import pack_records
from onboard.link.frames import STATION_COMPONENT, STATION_ID
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import (
    MAX_RUN_IDS,
    Ack,
    Command,
    Result,
    Verb,
    encode_command,
    overrides,
)
from onboard.link.records.drill import DrillOrder
from onboard.link.records.reasons import Reason, in_words
from onboard.link.records.route import ALL_PARTS, route_id, split_route
from onboard.settings.route import Place, Route

# Inside the 15 s for which a drone of release 0.1 accepts a command.
PATIENCE_S = 10.0
_RETRY_S = 0.4
# Two parts a retry come to 1.4 kB/s, which a telemetry radio can carry beside the fleet.
_PARTS_PER_RETRY = 2
# Time for each part to be sent five times.
_PATIENCE_PER_PART_S = 5 * _RETRY_S / _PARTS_PER_RETRY
_KEPT_ORDERS = 32

_CLOSED_BECAUSE = {
    "no_answer": "it may be out of range, or run an older release",
    "interrupted": "the station was suspended before it had an answer, and has stopped sending",
    "superseded": "a later command replaced this one",
    "withheld": "it has the route, but too few of the others do, so nobody begins it",
}


class Instruction(NamedTuple):
    """What the operator wants, apart from who is to do it."""

    verb: Verb
    target: Place | None = None
    height_m: float | None = None
    ids: IdSet = NOBODY
    route: Route | None = None
    lasting: bool = False
    drill: DrillOrder | None = None


class Flock(NamedTuple):
    """What the station knows of the fleet when it gives a command."""

    launched: IdSet
    flying: IdSet = NOBODY
    """Those that are under crowdvet's control in the air."""
    target: Place | None = None
    grounded: IdSet = NOBODY
    """Those that are being heard, and say that they are disarmed."""

    def is_down(self, drones: IdSet) -> bool:
        return not self.flying and 2 * len(self.grounded & drones) > len(drones)

    def goes_on_without(self, drones: IdSet) -> bool:
        """With nobody flying, whoever is commanded is the flock."""
        return bool(self.flying) and 2 * len(self.flying & drones) <= len(self.flying)


@dataclass(slots=True)
class Order:
    """One command on its way. A route is first a LOAD, and then a ROUTE."""

    instruction: Instruction
    command: Command
    issued_s: float
    recipients: IdSet
    stamped_s: float
    """When `command` was made, which is later than `issued_s` once a route has been loaded."""
    acks: dict[int, Ack] = field(default_factory=dict)
    closed: dict[int, str] = field(default_factory=dict)
    """The result of each drone that it was given up for."""
    is_open: bool = True
    """It is still being sent."""
    send_at_s: float = 0.0
    requests: dict[int, Ack] = field(default_factory=dict)
    """From drones that need something before they can answer: parts, or their run id quoted."""
    parts: deque[tuple[int, bytes]] = field(default_factory=deque)
    """Each part's index and signed record. The next to be sent comes first."""
    loaded: dict[int, Ack] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def is_loading(self) -> bool:
        return self.command.verb is Verb.LOAD

    @property
    def unanswered(self) -> IdSet:
        return self.recipients.difference(self.acks, self.closed)

    @property
    def is_settled(self) -> bool:
        return not self.is_open or not (self.is_loading or self.unanswered)

    def give_up(self, drones: Iterable[int], result: str) -> None:
        for drone in drones:
            ack = self.acks.get(drone)
            if ack is None or (self.is_loading and ack.result is Result.ACCEPTED):
                self.closed.setdefault(drone, result)

    def _outcome(self, drone: int) -> tuple[str, str]:
        """One drone's result, and the reason in words."""
        ack = self.acks.get(drone)
        if drone in self.closed:
            asked = self.requests.get(drone) if self.closed[drone] == "no_answer" else None
            why = in_words(asked.reason) if asked else _CLOSED_BECAUSE[self.closed[drone]]
            return self.closed[drone], why
        if ack is None or (self.is_loading and ack.result is Result.ACCEPTED):
            return "pending", "it has the route" if ack else ""
        said = [ack, self.loaded.get(drone)] if ack.result is Result.ACCEPTED else [ack]
        words = [in_words(each.reason, each.detail) for each in said if each]
        return ack.result.name.lower(), "; ".join(filter(None, words))

    def state(self) -> dict[str, Any]:
        outcomes = {str(drone): self._outcome(drone) for drone in sorted(self.recipients)}
        route = self.instruction.route
        return {
            "verb": self.instruction.verb.name.lower(),
            "time_s": round(self.issued_s, 2),
            "accepted": all(result == "accepted" for result, _ in outcomes.values()),
            "results": {drone: result for drone, (result, _) in outcomes.items()},
            "reasons": {drone: why for drone, (_, why) in outcomes.items() if why},
            "notes": [*self.notes, *(route.notes if route else ())],
        }


class Commander:
    def __init__(self, operator_key: bytes, fleet_key: bytes | None, extension_type: int) -> None:
        self.orders: list[Order] = []
        """The recent ones, oldest first. Several may be on their way at once."""
        self._operator_key = operator_key
        self._writer = frames.FrameWriter(STATION_ID, fleet_key, STATION_COMPONENT)
        self._extension_type = extension_type
        self._last_stamp_us = 0

    @property
    def order(self) -> Order | None:
        """The newest."""
        return self.orders[-1] if self.orders else None

    def issue(
        self, time_s: float, unix_s: float, verb: Verb, recipients: IdSet, target: Place | None
    ) -> Order:
        """Send a command that moves the recipients as one flock."""
        return self.submit(time_s, unix_s, Instruction(verb, target), recipients, Flock(recipients))

    def submit(
        self, time_s: float, unix_s: float, wanted: Instruction, recipients: IdSet, flock: Flock
    ) -> Order:
        if wanted.verb is Verb.EXPEL:
            recipients -= wanted.ids
            if not recipients:
                raise InputError("expel: no other drone is left to tell")
        moves = wanted.verb in (Verb.TARGET, Verb.ROUTE, Verb.HOME)
        command = Command(
            self._stamp(unix_s),
            wanted.verb,
            recipients,
            wanted.target,
            wanted.height_m,
            wanted.ids,
            aside=flock.goes_on_without(recipients),
            grounded=flock.is_down(recipients),
            departure_deg=flock.target if moves else None,
            lasting=wanted.lasting,
            drill=wanted.drill,
        )
        order = Order(wanted, command, time_s, recipients, time_s)
        if wanted.route:
            self._begin_loading(order, wanted.route.model_copy(update={"drones": len(recipients)}))
        self._supersede(command)
        old = self.orders[:-_KEPT_ORDERS]
        self.orders = [*(each for each in old if each.is_open), *self.orders[-_KEPT_ORDERS:], order]
        return order

    def _stamp(self, unix_s: float) -> int:
        """The stamp is a command's name, so two in one tick of the clock must still differ."""
        stamp_us = round(unix_s * 1e6)
        if 0 <= self._last_stamp_us - stamp_us < 1_000_000:
            stamp_us = self._last_stamp_us + 1
        self._last_stamp_us = stamp_us
        return stamp_us

    def _supersede(self, command: Command) -> None:
        for order in self.orders:
            if order.is_open and overrides(command.verb, order.instruction.verb):
                order.give_up(order.recipients & command.recipients, "superseded")
                # A route must not begin later for a drone that has been sent elsewhere since.
                left = order.command.recipients - command.recipients
                order.is_open = bool(left)
                if order.is_loading:
                    order.command = replace(order.command, recipients=left)

    def _begin_loading(self, order: Order, route: Route) -> None:
        name = route_id(route)
        order.command = replace(order.command, verb=Verb.LOAD, route_id=name)
        for index, part in enumerate(split_route(route)):
            command = Command(0, Verb.PART, NOBODY, route_id=name, part=part)
            order.parts.append((index, encode_command(command, self._operator_key)))

    def _begin_route(
        self, order: Order, time_s: float, unix_s: float, target: Place | None
    ) -> None:
        """Most must have it. If all had to, one hacked drone could veto every route."""
        order.give_up(order.unanswered, "no_answer")
        results = {drone: ack.result for drone, ack in order.acks.items()}
        asked = order.command.recipients
        ready = {drone for drone in asked if results.get(drone) is Result.ACCEPTED}
        able = {drone for drone in asked if results.get(drone) is not Result.NOT_IN_CONTROL}
        if 2 * len(ready) <= len(able):
            order.give_up(ready, "withheld")
            order.is_open = False
            return
        # The silent ones are named too, so that they join once a neighbour gives them the route.
        refused = {drone for drone in able - ready if drone in results}
        order.command = replace(
            order.command,
            issued_unix_us=self._stamp(unix_s),
            verb=Verb.ROUTE,
            recipients=asked - refused,
            departure_deg=target or order.command.departure_deg,
        )
        order.loaded = {drone: order.acks.pop(drone) for drone in ready}
        order.stamped_s = order.send_at_s = time_s

    def close(self, unanswered_as: str) -> None:
        """Stop sending every command."""
        for order in self.orders:
            if order.is_open:
                order.give_up(order.recipients, unanswered_as)
                order.is_open = False

    def hear(self, acks: Iterable[tuple[int, Ack]]) -> None:
        open_orders = {each.command.issued_unix_us: each for each in self.orders if each.is_open}
        for sender, ack in acks:
            order = open_orders.get(ack.issued_unix_us)
            if order is None or sender not in order.recipients:
                continue
            if not ack.reason.is_final:
                if ack.reason is Reason.UNCONFIRMED and sender not in order.requests:
                    order.send_at_s = order.stamped_s
                order.requests[sender] = ack
            elif order.closed.get(sender) != "superseded" and replaces(ack, order.acks.get(sender)):
                order.acks[sender] = ack
                order.closed.pop(sender, None)
                order.requests.pop(sender, None)

    def frames_due(self, time_s: float, unix_s: float, target: Place | None = None) -> list[bytes]:
        """A command is sent even after all have answered, since an answer may be forged.

        `target` is where the flock is steering now, for a route that is about to begin.
        """
        records = []
        for order in self.orders:
            if order.is_open:
                self._advance(order, time_s, unix_s, target)
            if order.is_open and time_s >= order.send_at_s:
                order.send_at_s = time_s + _RETRY_S
                records += [self._signed(order, time_s), *self._parts_due(order)]
        payloads = (pack_records([each], self._extension_type)[0] for each in records)
        return [self._writer.pack(frames.EXTENSION, payload, unix_s) for payload in payloads]

    def _advance(self, order: Order, time_s: float, unix_s: float, target: Place | None) -> None:
        waited_s = time_s - order.stamped_s
        if order.is_loading:
            patience_s = PATIENCE_S + _PATIENCE_PER_PART_S * len(order.parts)
            if not order.unanswered or waited_s >= patience_s:
                self._begin_route(order, time_s, unix_s, target)
        elif waited_s >= PATIENCE_S:
            order.give_up(order.recipients, "no_answer")
            order.is_open = False

    def _signed(self, order: Order, time_s: float) -> bytes:
        asking = [ack for ack in order.requests.values() if ack.reason is Reason.UNCONFIRMED]
        # In turns, so that drones that ask without end cannot crowd out the others.
        turn = int(time_s / _RETRY_S) * MAX_RUN_IDS % max(len(asking), 1)
        quoted = (asking[turn:] + asking[:turn])[:MAX_RUN_IDS]
        command = replace(
            order.command,
            sent_after_s=max(time_s - order.stamped_s, 0.0),
            run_ids=tuple(ack.detail % 2**32 for ack in quoted),
        )
        return encode_command(command, self._operator_key)

    @staticmethod
    def _parts_due(order: Order) -> list[bytes]:
        """The next parts that some drone still lacks."""
        lacking = [ack for ack in order.requests.values() if ack.reason is Reason.LOADING]
        missing = 0 if lacking or not order.is_loading else ALL_PARTS
        for ack in lacking:
            missing |= ack.detail
        due: list[bytes] = []
        for _ in range(len(order.parts)):
            if len(due) == _PARTS_PER_RETRY:
                break
            index, part = order.parts[0]
            order.parts.rotate(-1)
            if missing >> index & 1:
                due.append(part)
        return due
