"""The flight's one record of events. Headlines, alarms, rows and reports are all read from it.

Each assessment states the facts that hold at that instant. A fact that goes on holding is one
event, from its first instant to its last.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from ground_station.ids import format_ids, name_drones
from onboard.link.idset import NOBODY, IdSet

Severity = Literal["critical", "warning", "notice"]

# Reports of the same moment arrive apart, so the graph can look broken for an instant.
_LASTS_S = {"split": 3.0, "outvoted": 2.0, "silent": 1.0}
# The records that give a vote's reason are sent less often than the vote.
_REASON_FOLLOWS_S = 3.0
# A hacked drone can switch a fact on and off at will. Beyond this many, the last event is resumed,
# so that it can neither fill the memory nor push out what happened to another drone.
_MOST_ALIKE = 32


class Fact(NamedTuple):
    kind: str
    ids: IdSet
    """One identity, a pair, or none for the whole flock."""
    words: str
    """`{drones}`, `{ids}` and `{count} {identities}` stand for all of whom it is said."""
    severity: Severity | None = None
    """None raises no alarm."""
    reason: str = ""
    evidence: tuple[str, ...] = ()
    witnesses: int = 0
    """How many drones `reason` rests on."""
    excess_m: float = 0.0
    """How far a limit is overstepped."""
    in_flight: bool = True
    """False for a trouble of a drone that is on the ground, or has yet to be started."""
    suspects: IdSet | None = None
    """Where `ids` are victims that an attacker chooses at will: who is known to be behind it."""

    def said_of(self, ids: IdSet) -> str:
        return (
            self.words.replace("{drones}", name_drones(ids))
            .replace("{ids}", format_ids(ids, 8))
            .replace("{count}", str(len(ids)))
            .replace("{identities}", "identity" if len(ids) == 1 else "identities")
        )


class Event(NamedTuple):
    from_s: float
    until_s: float | None
    """None while it stands."""
    first: Fact
    """As it began, with the reason that it had then."""
    last: Fact
    worst: Fact
    worst_s: float

    def continued(self, time_s: float, fact: Fact) -> "Event":
        knows_more = bool(fact.evidence) or fact.witnesses > self.first.witnesses
        is_fuller = knows_more and time_s - self.from_s <= _REASON_FOLLOWS_S
        worst = (fact, time_s) if fact.excess_m > self.worst.excess_m else self[-2:]
        return Event(self.from_s, None, fact if is_fuller else self.first, fact, *worst)


_Key = tuple[str, IdSet]


class Record:
    def __init__(self) -> None:
        self._past: dict[_Key, list[Event]] = {}
        self._standing: dict[_Key, Event] = {}
        self._on_trial: dict[_Key, Event] = {}
        """Those that have not lasted long enough to count."""

    def update(self, time_s: float, facts: Iterable[Fact]) -> None:
        before, on_trial = self._standing, self._on_trial
        self._standing, self._on_trial = {}, {}
        for fact in facts:
            key = (fact.kind, fact.ids)
            goes_on = key in before and before[key].last.in_flight == fact.in_flight
            event = before.pop(key) if goes_on else on_trial.get(key) or self._begin(time_s, fact)
            counts = time_s - event.from_s >= _LASTS_S.get(fact.kind, 0)
            (self._standing if counts else self._on_trial)[key] = event.continued(time_s, fact)
        for key, event in before.items():
            self._past.setdefault(key, []).append(event._replace(until_s=time_s))

    def _begin(self, time_s: float, fact: Fact) -> Event:
        past = self._past.get((fact.kind, fact.ids), [])
        if len(past) >= _MOST_ALIKE:
            return past.pop()
        return Event(time_s, None, fact, fact, fact, time_s)

    def standing(self) -> Iterator[Event]:
        return iter(self._standing.values())

    def holds_for(self, *kinds: str) -> IdSet:
        """Those of whom a fact of one of these kinds holds now."""
        return NOBODY.union(*(ids for kind, ids in self._standing if kind in kinds))

    def now(self, kind: str, system_id: int) -> Event | None:
        return self._standing.get((kind, frozenset([system_id])))

    def newest(self, kind: str, system_id: int) -> Event | None:
        past = self._past.get((kind, frozenset([system_id])))
        return self.now(kind, system_id) or (past[-1] if past else None)

    def events(self) -> list[Event]:
        """All of them, oldest first."""
        past = (event for alike in self._past.values() for event in alike)
        return sorted(
            (*past, *self.standing()), key=lambda event: (event.from_s, sorted(event.first.ids))
        )
