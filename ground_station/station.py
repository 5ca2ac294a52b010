"""A live station without its I/O: datagrams in; frames to send, log and forward out."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.identity import Place
from ground_station.assessment.record import Fact
from ground_station.assessment.roster import Roster
from ground_station.commander import Commander, Flock, Instruction, Order
from ground_station.ids import format_ids, name_drones
from ground_station.lateness import LATE_S
from onboard.errors import InputError
from onboard.link import frames
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Verb, public_key_of
from onboard.link.records.drill import DrillOrder
from onboard.link.records.status import State
from onboard.link.signing import Verifier
from onboard.settings.link import DEFAULT_TYPE

_ROUND_S = 0.04
_FLYING = (State.TAKING_OFF, State.ENGAGING, State.FLOCKING, State.HOLDING)
_REMEMBERED_FRAMES = 128
# A host, and two honest drones that can vet each other.
_FEWEST_IN_A_DRILL = 3
# Those above are usual for targets and stations.
_GHOST_IDS = range(1, 250)


class StationKeys(NamedTuple):
    fleet: bytes | None = None
    operator: bytes | None = None
    """The private half."""
    operator_public_only: bytes | None = None
    """The public half, for a station that watches and cannot command."""

    @property
    def operator_public(self) -> bytes | None:
        return public_key_of(self.operator) if self.operator else self.operator_public_only

    def __repr__(self) -> str:
        return "StationKeys(...)"


class Traffic(NamedTuple):
    heard: list[frames.Frame]
    """The frames that passed every check."""
    to_send: list[bytes]


class Station:
    def __init__(
        self, launched: IdSet, keys: StationKeys, extension_type: int = DEFAULT_TYPE
    ) -> None:
        self.fleet = Fleet(Roster(launched, "operator"), extension_type, keys.operator_public)
        self.commander = (
            Commander(keys.operator, keys.fleet, extension_type) if keys.operator else None
        )
        self.time_s = self.unix_s = 0.0
        verifier = Verifier(keys.fleet) if keys.fleet else None
        self._reader = frames.FrameReader(verifier, self.fleet.listener.dropped)
        self._sent: deque[bytes] = deque(maxlen=_REMEMBERED_FRAMES)

    def step(
        self, time_s: float, unix_s: float, datagrams: Sequence[bytes], *own_facts: Fact
    ) -> Traffic:
        elapsed_s = time_s - self.time_s
        received = self._read(datagrams, unix_s, elapsed_s)
        self.time_s, self.unix_s = time_s, unix_s
        # Broadcast and multicast bring our own frames back.
        heard = [frame for frame in received if frame[3] not in self._sent]
        acks = self.fleet.hear(time_s, unix_s, heard)
        if self.fleet.is_due(time_s):
            self.fleet.assess(time_s, *own_facts)
        if self.commander is None:
            return Traffic(heard, [])
        self.commander.hear(acks)
        if elapsed_s > LATE_S:
            self.commander.close("interrupted")
        to_send = self.commander.frames_due(time_s, unix_s, self.fleet.picture.tracking.target)
        self._sent.extend(to_send)
        self.fleet.orders.hear(time_s, unix_s, frames.FrameReader().read(to_send, unix_s))
        return Traffic(heard, to_send)

    def _read(
        self, datagrams: Sequence[bytes], unix_s: float, elapsed_s: float
    ) -> Iterator[frames.Frame]:
        """The reader's budget is for one round, so a backlog is read as several and is no flood."""
        size = 1 + len(datagrams) // (1 + int(elapsed_s / _ROUND_S))
        for start in range(0, len(datagrams), size):
            batch = datagrams[start : start + size]
            yield from self._reader.read(batch, unix_s, self.fleet.picture.launched)

    def command(
        self, verb: Verb, drones: IdSet | None = None, target: Place | None = None
    ) -> Order:
        return self.instruct(Instruction(verb, target), drones)

    def instruct(
        self, wanted: Instruction, drones: IdSet | None = None, may_launch: IdSet | None = None
    ) -> Order:
        """By default it goes to every launched drone, since a rejected one must land too.

        A launch leaves out the drones that are staying down, unless `drones` names them. It also
        leaves out any on the ground beyond those of which the operator was told, `may_launch`.
        """
        picture = self.fleet.picture
        launched = picture.launched
        if self.commander is None:
            raise InputError("the station has no operator key; start it with --keys DIR")
        if not launched:
            raise InputError("no drone is known; start the station with --fleet")
        if drones and drones - launched:
            raise InputError(f"not among the launched drones: {format_ids(drones - launched)}")
        flying = (k for k, status in picture.statuses(picture.believed) if status.state in _FLYING)
        grounded = picture.sortie.grounded & picture.on_air
        flock = Flock(launched, frozenset(flying), picture.tracking.target, grounded)
        recipients, down = drones or launched, NOBODY
        if wanted.drill:
            wanted = wanted._replace(drill=self._staged(wanted.drill))
            reports = (each.current_report(self.time_s) for each in picture.identities.values())
            overheard = (report.heard for report in reports if report)
            recipients = launched & picture.on_air.union(*overheard)
        if wanted.verb in (Verb.TAKEOFF, Verb.START):
            down = NOBODY if drones else self.fleet.staying_down
            down |= NOBODY if may_launch is None else picture.sortie.grounded - may_launch
            down &= recipients
        note = f"{name_drones(down)} will stay down unless chosen"
        if down == recipients:
            raise InputError(f"not sent: {note.lower()}")
        order = self.commander.submit(self.time_s, self.unix_s, wanted, recipients - down, flock)
        order.notes = (note,) if down else ()
        return order

    def _staged(self, drill: DrillOrder) -> DrillOrder:
        """The ghost gets the highest id that has never been heard."""
        picture, last = self.fleet.picture, self.fleet.drill
        if last and not last.verdict:
            raise InputError(f"a drill is running, for {last.left_s:.0f} s more")
        if drill.host not in picture.on_air:
            raise InputError(f"drill: drone {drill.host} is not being heard")
        if len(picture.launched & picture.on_air) < _FEWEST_IN_A_DRILL:
            raise InputError(f"a drill needs at least {_FEWEST_IN_A_DRILL} drones switched on")
        used = picture.present.union(picture.identities, self.fleet.listener.beacons)
        ghost = max(set(_GHOST_IDS) - used, default=None)
        if ghost is None:
            raise InputError("drill: no id is free for the ghost; start the station again")
        return drill._replace(ghost=ghost)
