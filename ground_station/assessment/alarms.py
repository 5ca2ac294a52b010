"""What needs the operator's attention. Nothing that a stranger says raises a critical alarm."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from ground_station.assessment.picture import Picture
from ground_station.assessment.verdict import Verdict
from ground_station.ids import counted, format_ids, ids_of, name_drones
from onboard.link.idset import NOBODY, IdSet
from onboard.link.status import State, Trouble

Severity = Literal["critical", "warning", "notice"]
_ORDER = ("critical", "warning", "notice")
_REMEMBERED_EVENTS = 500
# Reports of the same moment arrive apart, so the graph can look broken for an instant.
_LASTS_S = {"split": 3.0, "outvoted": 2.0, "silent": 1.0}

_TROUBLES: dict[Trouble, tuple[Severity, str]] = {
    Trouble.NOT_CLEARED: ("notice", "preflight checks not passed"),
    Trouble.AUTOPILOT_LOST: ("critical", "no contact with the autopilot"),
    Trouble.POSITION_STALE: ("critical", "no position"),
    Trouble.TARGET_LOST: ("critical", "the target is silent"),
    Trouble.SWARM_LOST: ("warning", "no vetted neighbour"),
    Trouble.BLIND: ("warning", "no radio measurements, so no vetting"),
    Trouble.LOW_BATTERY: ("warning", "low battery"),
    Trouble.BREACH: ("critical", "outside the fence"),
    Trouble.REJECTED: ("warning", "outvoted by trusted neighbours"),
}
# Drops that a wrong setting at the station would explain.
_DROP_HINTS = {
    "bad signature": "another fleet key is in use",
    "unsigned": "a sender has no fleet key",
    "future timestamp": "check this computer's clock",
    "replay": "replayed, or this computer's clock is ahead",
    "foreign extension": "check --extension-type",
    "unknown version": "a sender runs a newer crowdvet",
    "flood": "the link is flooded",
}


class Alarm(NamedTuple):
    kind: str
    severity: Severity
    text: str
    ids: IdSet = NOBODY
    since_s: float = 0.0


class Event(NamedTuple):
    time_s: float
    alarm: Alarm
    cleared: bool


def conditions(picture: Picture, dropped: Mapping[str, int]) -> Iterator[Alarm]:
    """`dropped` holds the recent drops by cause."""
    yield from _flock(picture)
    yield from (alarm for alarm in (*_trust(picture), *_drones(picture)) if alarm.ids)
    if picture.basis == "assumed" and picture.identities:
        yield Alarm("no_launch_list", "warning", assumption(picture.launched))
    causes = [f"{cause} ({hint})" for cause, hint in _DROP_HINTS.items() if dropped.get(cause)]
    if causes:
        yield Alarm("dropped_frames", "notice", f"Dropping frames: {'; '.join(causes)}")


def assumption(launched: IdSet) -> str:
    if not launched:
        return "No launch list, and no agreement on the air to guess one from. Give --fleet"
    return (
        f"No launch list. Assuming {format_ids(launched, 8)}, "
        "which were heard first and agreed with each other. Give --fleet to be sure"
    )


def _flock(picture: Picture) -> Iterator[Alarm]:
    if picture.is_off_target:
        text = f"The flock is outside the convergence range of {picture.convergence_range_m:g} m"
        yield Alarm("off_target", "critical", text)
    graph = picture.vetted
    if graph and graph.tau <= 0:
        yield Alarm("outvoted", "critical", "τ ≤ 0: trusted liars can outvote honest neighbours")
    elif graph and graph.identities > 1 and graph.algebraic_connectivity == 0:
        yield Alarm("split", "warning", "The trusted graph has split into separate groups")


def _trust(picture: Picture) -> Iterator[Alarm]:
    launched = picture.launched
    rejected, trusted = picture.judged(Verdict.REJECTED), picture.judged(Verdict.TRUSTED)
    unlisted = "late-joining" if picture.basis == "assumed" else "never-launched"

    def strangers(ids: IdSet) -> str:
        return counted(len(ids), f"{unlisted} identity", f"{unlisted} identities")

    ids = rejected & launched
    yield Alarm("drone_rejected", "critical", f"{name_drones(ids)} rejected by the fleet", ids)
    ids = trusted - launched
    yield Alarm("stranger_trusted", "critical", f"The fleet trusts {strangers(ids)}", ids)
    ids = rejected - launched
    yield Alarm("ghosts", "warning", f"{strangers(ids)} rejected", ids)
    ids = picture.judged(Verdict.DISPUTED)
    yield Alarm(
        "disputed", "critical", f"No verdict on {format_ids(ids, 8)}: opinion is split", ids
    )
    ids = ids_of(picture.judgement.dissenters) & trusted & launched
    yield Alarm("dissent", "warning", f"{name_drones(ids)}: votes contradict the fleet", ids)
    ids = picture.duplicates & launched
    yield Alarm(
        "duplicate_id", "critical", f"{name_drones(ids)}: a second transmitter has the id", ids
    )
    ids = picture.duplicates - launched
    yield Alarm("duplicate_stranger", "notice", f"Conflicting claims by {strangers(ids)}", ids)


def _drones(picture: Picture) -> Iterator[Alarm]:
    heard = {k: picture.identities[k] for k in picture.launched & picture.identities.keys()}
    ids = picture.launched.difference(heard)
    yield Alarm("unheard", "notice", f"{name_drones(ids)} not heard yet", ids)
    ended = {k for k, each in heard.items() if each.status and each.status.state is State.ENDED}
    ids = frozenset(heard) - picture.on_air - ended
    yield Alarm("silent", "critical", f"{name_drones(ids)}: link lost", ids)

    # A rejected drone could otherwise bury the operator in alarms of its own making.
    believed = (picture.launched & picture.on_air) - picture.judged(Verdict.REJECTED) - ended
    statuses = dict(picture.statuses(believed))
    ids = frozenset(k for k, status in statuses.items() if status.state is State.RELEASED)
    yield Alarm("released", "warning", f"{name_drones(ids)}: the pilot or PX4 has control", ids)
    ids = frozenset(k for k in believed if (beat := heard[k].heartbeat) and beat.failsafe)
    yield Alarm("failsafe", "critical", f"{name_drones(ids)}: PX4 failsafe", ids)
    for trouble, (severity, text) in _TROUBLES.items():
        ids = frozenset(k for k, status in statuses.items() if trouble in status.troubles)
        flying = any(statuses[k].state is not State.WAITING for k in ids)
        kind = str(trouble.name).lower()
        yield Alarm(kind, severity if flying else "notice", f"{name_drones(ids)}: {text}", ids)


class AlarmBoard:
    """The alarms that stand, and when each was raised and cleared."""

    def __init__(self) -> None:
        self.active: list[Alarm] = []
        self.events: deque[Event] = deque(maxlen=_REMEMBERED_EVENTS)
        self._since_s: dict[str, float] = {}

    def update(self, time_s: float, present: Iterable[Alarm], launched: IdSet) -> None:
        alarms = [
            alarm._replace(since_s=self._since_s.get(alarm.kind, time_s)) for alarm in present
        ]
        self._since_s = {alarm.kind: alarm.since_s for alarm in alarms}
        before = {alarm.kind: alarm for alarm in self.active}
        self.active = sorted(
            (alarm for alarm in alarms if time_s - alarm.since_s >= _LASTS_S.get(alarm.kind, 0)),
            key=lambda alarm: _ORDER.index(alarm.severity),
        )
        for alarm in self.active:
            old = before.pop(alarm.kind, None)
            # Ghosts may change every second, so only a further launched drone is news.
            if alarm.severity != "notice" and (old is None or (alarm.ids - old.ids) & launched):
                self.events.append(Event(time_s, alarm, cleared=False))
        self.events.extend(
            Event(time_s, alarm, cleared=True)
            for alarm in before.values()
            if alarm.severity != "notice"
        )
