"""The alarms that stand, which of them the operator has acknowledged, and their history."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from ground_station.assessment.record import Event, Fact, Record, Severity
from onboard.link.idset import NOBODY, IdSet

_ORDER = ("critical", "warning", "notice")
_REMEMBERED_EVENTS = 2000
# A hacked drone can switch an alarm on and off at will. One that is back this soon is the same
# spell in the history, and one that is back within the longer time needs no new acknowledgement.
_SAME_SPELL_S = 10.0
_STAYS_ACKNOWLEDGED_S = 30.0


class Alarm(NamedTuple):
    kind: str
    severity: Severity
    text: str
    ids: IdSet = NOBODY
    since_s: float = 0.0
    acknowledged: bool = False
    suspects: IdSet | None = None
    """Where `ids` are victims that an attacker chooses at will: who is known to be behind it."""

    @property
    def subjects(self) -> IdSet:
        """Those that the operator can do something about."""
        return self.ids if self.suspects is None else self.suspects


class Change(NamedTuple):
    time_s: float
    alarm: Alarm
    cleared: bool


class _Known(NamedTuple):
    """How much of an alarm the history, or the operator, has been told."""

    severity: Severity
    drones: IdSet
    """Launched ones only. Ghosts may change every second, and that is no news."""
    stood_s: float
    """When the alarm last stood."""

    def covers(self, now: "_Known", within_s: float) -> bool:
        return (
            now.stood_s - self.stood_s <= within_s
            and now.drones <= self.drones
            and _ORDER.index(now.severity) >= _ORDER.index(self.severity)
        )

    def after(self, earlier: "_Known | None", within_s: float) -> "_Known":
        """This, and what was told before in the same spell. Drones may take turns in an alarm."""
        if earlier is None or self.stood_s - earlier.stood_s > within_s:
            return self
        return self._replace(drones=self.drones | earlier.drones)


def alarms_in(record: Record) -> list[Alarm]:
    """One of each kind, however many identities it is about."""
    by_kind: dict[str, list[Event]] = {}
    for event in record.standing():
        if event.last.severity:
            by_kind.setdefault(event.last.kind, []).append(event)
    return [
        _alarm([event.last for event in events], min(event.from_s for event in events))
        for events in by_kind.values()
    ]


def _alarm(facts: list[Fact], since_s: float) -> Alarm:
    alike: dict[str, list[Fact]] = {}
    for fact in facts:
        alike.setdefault(fact.words, []).append(fact)
    text = ". ".join(same[0].said_of(_ids_in(same)) for same in alike.values())
    severity = min((fact.severity or "notice" for fact in facts), key=_ORDER.index)
    return Alarm(facts[0].kind, severity, text, _ids_in(facts), since_s, False, facts[0].suspects)


def _ids_in(facts: list[Fact]) -> IdSet:
    return NOBODY.union(*(fact.ids for fact in facts))


class AlarmBoard:
    def __init__(self) -> None:
        self.active: list[Alarm] = []
        """The unacknowledged first, and then the gravest."""
        self.events: deque[Change] = deque(maxlen=_REMEMBERED_EVENTS)
        self._since_s: dict[str, float] = {}
        self._recorded: dict[str, _Known] = {}
        self._acknowledged: dict[str, _Known] = {}
        self._open: dict[str, Alarm] = {}
        """Those that the history shows as raised and not yet cleared."""
        self._time_s, self._launched = 0.0, NOBODY

    def update(self, time_s: float, present: Iterable[Alarm], launched: IdSet) -> None:
        self._time_s, self._launched = time_s, launched
        alarms = [
            alarm._replace(since_s=self._since_s.get(alarm.kind, alarm.since_s))
            for alarm in present
        ]
        self._since_s = {alarm.kind: alarm.since_s for alarm in alarms}
        self._record([alarm for alarm in alarms if alarm.severity != "notice"])
        self._show(alarms)

    def acknowledge(self, kind: str, ids: IdSet | None = None) -> bool:
        """False if no such alarm stands.

        `ids` are the subjects that the operator saw, so that a drone added since is still news.
        """
        alarm = next((each for each in self.active if each.kind == kind), None)
        if alarm:
            seen = self._extent_of(alarm)
            seen = seen if ids is None else seen._replace(drones=seen.drones & ids)
            self._acknowledged[kind] = seen.after(
                self._acknowledged.get(kind), _STAYS_ACKNOWLEDGED_S
            )
            self._show(self.active)
        return alarm is not None

    def _extent_of(self, alarm: Alarm) -> _Known:
        return _Known(alarm.severity, alarm.subjects & self._launched, self._time_s)

    def _is_known(self, told: dict[str, _Known], alarm: Alarm, within_s: float) -> bool:
        """Whether `told` covers the alarm. If so, it goes on doing that while the alarm stands."""
        known = told.get(alarm.kind)
        if known is None or not known.covers(self._extent_of(alarm), within_s):
            return False
        told[alarm.kind] = known._replace(stood_s=self._time_s)
        return True

    def _show(self, alarms: list[Alarm]) -> None:
        shown = (
            alarm._replace(
                acknowledged=self._is_known(self._acknowledged, alarm, _STAYS_ACKNOWLEDGED_S)
            )
            for alarm in alarms
        )
        self.active = sorted(
            shown,
            key=lambda alarm: (
                alarm.acknowledged or alarm.severity == "notice",
                _ORDER.index(alarm.severity),
            ),
        )

    def _record(self, alarms: list[Alarm]) -> None:
        before, self._open = self._open, {alarm.kind: alarm for alarm in alarms}
        for alarm in alarms:
            was_open = before.pop(alarm.kind, None) is not None
            within_s = float("inf") if was_open else _SAME_SPELL_S
            if not self._is_known(self._recorded, alarm, within_s):
                self._recorded[alarm.kind] = self._extent_of(alarm).after(
                    self._recorded.get(alarm.kind), within_s
                )
                self.events.append(Change(self._time_s, alarm, cleared=False))
            elif not was_open:
                self._take_back_clearing(alarm.kind)
        self.events.extend(Change(self._time_s, alarm, cleared=True) for alarm in before.values())

    def _take_back_clearing(self, kind: str) -> None:
        newest = next((each for each in reversed(self.events) if each.alarm.kind == kind), None)
        if newest and newest.cleared:
            self.events.remove(newest)
