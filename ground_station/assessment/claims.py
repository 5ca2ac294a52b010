"""What each identity says in its slower records: readiness, GNSS, progress, alerts and doubts.

A record comes from the identity that it names, but may be a lie or malformed.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median, median_low

from ground_station.assessment.identity import Identity
from onboard.link.extension import Kind
from onboard.link.records.alert import Alert, decode_alert
from onboard.link.records.condition import Condition, decode_condition
from onboard.link.records.doubts import Doubt as Implausible
from onboard.link.records.doubts import decode_doubts
from onboard.link.records.evidence import Doubt, decode_evidence
from onboard.link.records.progress import Progress, decode_progress
from onboard.link.records.ranges import FalsePosition, decode_located
from onboard.link.records.readiness import Readiness, decode_readiness, updated
from onboard.link.telemetry import MalformedError

# Three periods of the slower link profile.
_LIFE_S = 12.0
_ALERT_LIFE_S = 4.5
_LOCATED_LIFE_S = 1.5
_LOCATED_SLACK_M = 1.0


@dataclass(slots=True)
class Claims:
    readiness: Readiness | None = None
    condition: Condition | None = None
    alert: Alert | None = None
    progress: Progress | None = None
    located: dict[int, FalsePosition] = field(default_factory=dict)
    implausible: dict[int, Implausible] = field(default_factory=dict)
    agreement: bytes | None = None
    doubts: dict[int, tuple[float, Doubt]] = field(default_factory=dict)
    """By the identity that is doubted: when, and why."""
    read_s: dict[int, float] = field(default_factory=dict)
    """By kind of record, when the newest that has been read arrived."""

    def read(self, kind: int, time_s: float, body: bytes) -> None:
        if kind == Kind.READINESS:
            self.readiness = updated(self.readiness, decode_readiness(body))
        elif kind == Kind.CONDITION:
            self.condition = decode_condition(body)
        elif kind == Kind.ALERT:
            self.alert = decode_alert(body)
        elif kind == Kind.PROGRESS:
            self.progress = decode_progress(body)
        elif kind == Kind.AGREEMENT:
            self.agreement = body
        elif kind == Kind.LOCATED:
            self.located = decode_located(body)
        elif kind == Kind.DOUBTS:
            self.implausible = decode_doubts(body)
        elif kind == Kind.EVIDENCE:
            self.doubts |= {doubt.identity: (time_s, doubt) for doubt in decode_evidence(body)}

    def is_current(self, kind: Kind, time_s: float, life_s: float = _LIFE_S) -> bool:
        return kind in self.read_s and time_s - self.read_s[kind] <= life_s

    def current_alert(self, time_s: float) -> Alert | None:
        return self.alert if self.is_current(Kind.ALERT, time_s, _ALERT_LIFE_S) else None

    def current_located(self, time_s: float) -> dict[int, FalsePosition]:
        return self.located if self.is_current(Kind.LOCATED, time_s, _LOCATED_LIFE_S) else {}

    def current_implausible(self, time_s: float) -> dict[int, Implausible]:
        return self.implausible if self.is_current(Kind.DOUBTS, time_s, _ALERT_LIFE_S) else {}

    def current_doubts(self, time_s: float) -> list[Doubt]:
        return [doubt for heard_s, doubt in self.doubts.values() if time_s - heard_s <= _LIFE_S]


def agreed_position(said: Sequence[FalsePosition]) -> FalsePosition | None:
    """The median, if at least two witnesses are near it. One alone may be a liar."""
    north_m, east_m, down_m = map(median, zip(*(each.offset_ned_m for each in said), strict=True))
    middle = FalsePosition((north_m, east_m, down_m), median_low(each.error_m for each in said))
    reach_m = 2 * middle.error_m + _LOCATED_SLACK_M
    near = sum(math.dist(each.offset_ned_m, middle.offset_ned_m) <= reach_m for each in said)
    return middle if near >= 2 else None


def read_claims(
    claims: dict[int, Claims], identities: Mapping[int, Identity], dropped: Counter[str]
) -> None:
    """Bring `claims` up to date with the records that have arrived."""
    for sender, identity in identities.items():
        own = claims.setdefault(sender, Claims())
        for kind, (time_s, body) in identity.records.items():
            if own.read_s.get(kind) == time_s:
                continue
            own.read_s[kind] = time_s
            try:
                own.read(kind, time_s, body)
            except MalformedError as error:
                dropped[str(error)] += 1
