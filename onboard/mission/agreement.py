"""Keeps a drone down whose settings differ from those of the rest of its fleet.

A hacked drone must not be able to ground the others this way, so a drone gives in only to two
or more vetted neighbours that share another value, and then only if

- no vetted neighbour shares its own value, or
- they outnumber its side among the drones that are known to belong to the fleet.

Ghosts that fool the radio can be many, but they are not known to belong, and they cannot stop
two honest drones from agreeing. A drone that sends no record counts for neither side.
"""

from collections import Counter
from collections.abc import Iterable

from onboard.flight.situation import Situation
from onboard.link.cadence import Every
from onboard.link.extension import Kind
from onboard.link.records.agreement import (
    KEYS,
    Digests,
    decode_agreement,
    digests_of,
    encode_agreement,
    is_asking,
)
from onboard.link.records.status import Trouble
from onboard.settings import VehicleSettings

_FEWEST_TO_OUTVOTE = 2
# A flying drone speaks only to answer one that has yet to fly, and this seldom, to spare the link.
_ANSWER_EVERY_STATUSES = 2


class Agreement:
    def __init__(self, settings: VehicleSettings) -> None:
        self.differing: tuple[str, ...] = ()
        """The keys that keep this drone down."""
        self._own = digests_of(settings)
        self._question = encode_agreement(self._own, asking=True)
        self._reply = encode_agreement(self._own, asking=False)
        self._neighbours: dict[int, Digests] = {}
        self._closed = settings.link.closed
        self._known = set(settings.link.roster)
        """The ids on the roster, and those that the operator has given commands to."""
        status_s, round_s = settings.link.timing.status_s, 1 / settings.rate_hz
        self._announce = Every(status_s, round_s)
        self._answer = Every(_ANSWER_EVERY_STATUSES * status_s, round_s)

    @property
    def troubles(self) -> Trouble:
        return Trouble.SETTINGS_DIFFER if self.differing else Trouble(0)

    def compare(self, now: Situation, *, waiting: bool) -> list[bytes]:
        """Call this in every round. Returns the records to send.

        `waiting` means that crowdvet has not begun a flight. Once it has, nothing that a
        neighbour says about its settings has any effect on this drone.
        """
        around = now.around
        arrived = around.records.get(Kind.AGREEMENT, ())
        if not waiting:
            self.differing, self._neighbours = (), {}
            asked = any(sender in around.trusted and is_asking(body) for sender, body in arrived)
            return [self._reply] if asked and self._answer.due(now.time_s) else []

        for command in around.commands:
            self._known |= command.recipients
        self._neighbours |= {sender: decode_agreement(body) for sender, body in arrived}
        for gone in self._neighbours.keys() - around.heard:
            del self._neighbours[gone]
        voters = (around.trusted - around.newcomers) & self._neighbours.keys()
        self.differing = self._odd_keys(voters)
        return [self._question] if self._announce.due(now.time_s) else []

    def _odd_keys(self, voters: frozenset[int]) -> tuple[str, ...]:
        if all(self._neighbours[voter] == self._own for voter in voters):
            return ()
        members = voters if self._closed else voters & self._known
        return tuple(key for key in KEYS if self._is_odd(key, voters, members))

    def _is_odd(self, key: str, voters: Iterable[int], members: Iterable[int]) -> bool:
        with_us, against_us = self._count(key, voters)
        alone = with_us == 1 and against_us >= _FEWEST_TO_OUTVOTE
        members_with_us, members_against_us = self._count(key, members)
        return alone or members_against_us > members_with_us

    def _count(self, key: str, voters: Iterable[int]) -> tuple[int, int]:
        """The size of this drone's side, itself included, and of the largest other side."""
        said = (self._neighbours[voter] for voter in voters)
        sides = Counter(digests[key] for digests in said if key in digests)
        with_us = 1 + sides.pop(self._own[key], 0)
        return with_us, max(sides.values(), default=0)
