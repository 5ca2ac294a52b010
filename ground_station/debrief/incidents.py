"""What went wrong in a flight, read from its record of events."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ground_station.assessment.airspace import TOO_CLOSE_M
from ground_station.assessment.answers import outcomes
from ground_station.assessment.fleet import Fleet
from ground_station.assessment.reasons import REJECTIONS
from ground_station.assessment.record import Event
from ground_station.assessment.sortie import Activity
from ground_station.assessment.troubles import TROUBLES
from ground_station.state import Json, rounded
from onboard.link.idset import NOBODY, IdSet

_FAILSAFES = {
    "failsafe",
    "released",
    *(str(each.name).lower() for each in TROUBLES if TROUBLES[each].severity != "notice"),
} - {"settings_differ", "duplicate_id"}
_ACTIONS = (Activity.HOLDING, Activity.PARKING, Activity.RETURNING, Activity.LANDING)
_PAIRS = ("close_pair", "close_claim")
_ALWAYS = {"close_pair", "expelled", "lost"}
# A drone acts on a trouble at once, or after waiting this long for it to pass.
_ACTS_WITHIN_S = 6.0
_TOGETHER_S = 3.0


class Incident(NamedTuple):
    time_s: float
    kind: str
    ids: IdSet
    text: str
    is_grave: bool

    def state(self) -> Json:
        return {
            "time_s": rounded(self.time_s),
            "kind": self.kind,
            "ids": sorted(self.ids),
            "text": self.text,
            "grave": self.is_grave,
        }


def is_failsafe(event: Event) -> bool:
    return event.first.kind in _FAILSAFES and event.first.in_flight


def action_after(event: Event, events: Sequence[Event]) -> str | None:
    """What the drone began to do once it had the trouble."""
    if event.first.kind in ("failsafe", "released"):
        return None
    latest_s = min(event.from_s + _ACTS_WITHIN_S, event.until_s or math.inf)
    return next(
        (
            each.first.kind
            for each in events
            if each.first.kind in _ACTIONS and each.first.ids == event.first.ids
            if event.from_s <= each.from_s <= latest_s
        ),
        None,
    )


def reason_for(event: Event) -> str:
    """A rejection's reason as it stood then, with the radios' evidence."""
    fact = event.first
    return fact.reason if fact.kind == "expelled" else "; ".join(fact.evidence) or fact.reason


def _rests_on_a_false_position(event: Event, false_from_s: Mapping[int, float]) -> bool:
    since_s = min((false_from_s.get(k, math.inf) for k in event.first.ids), default=math.inf)
    return event.first.kind == "close_pair" and since_s <= event.worst_s


def incidents(fleet: Fleet, false_from_s: Mapping[int, float]) -> list[Incident]:
    """In order of time. What happened to several identities together is told once."""
    events, picture = fleet.record.events(), fleet.picture
    actions = [each for each in events if each.first.kind in _ACTIONS]
    groups: list[list[Event]] = []
    newest: dict[tuple[str, ...], list[Event]] = {}
    for event in filter(_went_wrong, events):
        if _rests_on_a_false_position(event, false_from_s):
            claim = event.worst._replace(
                kind="close_claim", words=f"{event.worst.words}, by a false position"
            )
            event = event._replace(first=claim, last=claim, worst=claim)
        # Ghosts of one radio are told together, however many drones happened to say so.
        key = (event.first.kind, event.worst.words, _detail(event, actions).partition(" (")[0])
        group = newest.get(key)
        # An attacker can bring new ghosts, or choose new victims, all through a flight.
        is_chosen = event.first.suspects is not None or not event.first.ids <= picture.launched
        if group and event.first.kind not in _PAIRS and (is_chosen or _together(group[0], event)):
            group.append(event)
        else:
            newest[key] = [event]
            groups.append(newest[key])
    expelled_s = {each.from_s for each in events if each.first.kind == "expelled"}
    found = [_told(group, actions, expelled_s) for group in groups]
    for each in outcomes(fleet.orders.given, picture.time_s):
        if unmoved := each.recipients - each.accepted:
            text = each.sentence(picture.launched)
            found.append(Incident(each.time_s, "command", unmoved, text, not each.accepted))
    return sorted(found, key=lambda each: each.time_s)


def _went_wrong(event: Event) -> bool:
    if not event.first.in_flight:
        return False  # As when a drone is switched off after the flight.
    is_alarm = not {event.first.severity, event.last.severity}.isdisjoint(("critical", "warning"))
    is_missing = event.first.kind == "unlocated" and event.until_s is None
    return is_alarm or is_missing or is_failsafe(event) or event.first.kind in _ALWAYS


def _together(first: Event, other: Event) -> bool:
    ends_s = [each.until_s for each in (first, other) if each.until_s is not None]
    end_alike = not ends_s or (len(ends_s) == 2 and abs(ends_s[0] - ends_s[1]) <= _TOGETHER_S)
    return end_alike and other.from_s - first.from_s <= _TOGETHER_S


def _detail(event: Event, actions: Sequence[Event]) -> str:
    kind, excess_m = event.first.kind, event.worst.excess_m
    if kind in REJECTIONS:
        return "" if kind == "expelled" else f": {reason_for(event)}"
    detail = f", by up to {excess_m:.1f} m" if excess_m and kind not in _PAIRS else ""
    if is_failsafe(event) and (action := action_after(event, actions)):
        detail += f", then {action}"
    # Where to search matters only if it was not found again.
    is_missing = kind in ("lost", "unlocated") and event.until_s is None
    return f"{detail}; {event.last.reason}" if is_missing else detail


def _told(group: Sequence[Event], actions: Sequence[Event], expelled_s: set[float]) -> Incident:
    first = group[0]
    kind, ids = first.first.kind, NOBODY.union(*(each.first.ids for each in group))
    # The words that name a forger come once enough drones have measured it.
    fact = max((first.worst, first.last), key=lambda each: bool(each.suspects))
    if kind == "ghosts":
        fact = fact._replace(words=f"{'Ghosts' if len(ids) > 1 else 'Ghost'} {{ids}} rejected")
    text = fact.said_of(ids) + _detail(first, actions)
    is_grave = kind == "close_pair" or "critical" in (first.first.severity, first.last.severity)
    if kind in _PAIRS:
        return Incident(first.worst_s, kind, ids, text, is_grave)
    # A rejection that gave way to an expulsion did not end.
    if all(each.until_s is not None and each.until_s not in expelled_s for each in group):
        text += f" (for {max(each.until_s or 0.0 for each in group) - first.from_s:.1f} s)"
    return Incident(first.from_s, kind, ids, text, is_grave)


def by_subject(events: Sequence[Event], false_from_s: Mapping[int, float]) -> Json:
    """The same events for programs, each by itself."""
    actions = [each for each in events if each.first.kind in _ACTIONS]

    def of_kind(*kinds: str) -> Iterator[Event]:
        return (each for each in events if each.first.kind in kinds)

    def spell(event: Event) -> Json:
        times = {"time_s": rounded(event.from_s), "until_s": rounded(event.until_s)}
        return {"id": min(event.first.ids)} | times

    return {
        "close_pairs": [
            {
                "ids": sorted(each.first.ids),
                "distance_m": rounded(TOO_CLOSE_M - each.worst.excess_m),
                "time_s": rounded(each.worst_s),
            }
            for each in of_kind("close_pair")
            if not _rests_on_a_false_position(each, false_from_s)
        ],
        "breaches": [
            spell(each) | {"beyond_m": rounded(each.worst.excess_m or None)}
            for each in of_kind("breach")
            if each.first.in_flight
        ],
        "failsafes": [
            spell(each) | {"kind": each.first.kind, "action": action_after(each, actions)}
            for each in filter(is_failsafe, events)
        ],
        "rejections": [
            spell(each)
            | {
                "by": "operator" if each.first.kind == "expelled" else "fleet",
                "reason": each.first.reason,
                "evidence": list(each.first.evidence),
            }
            for each in of_kind(*REJECTIONS)
        ],
    }
