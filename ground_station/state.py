"""The fleet as JSON. Other programs rely on these keys: add to them, but never change one."""

import math
from typing import Any

from ground_station.assessment.alarms import Alarm
from ground_station.assessment.fleet import Fleet
from ground_station.assessment.identity import Identity, Place
from ground_station.assessment.picture import Picture
from ground_station.assessment.reasons import Reasons
from ground_station.assessment.verdict import Verdict
from onboard.flight.vehicle import Mode
from onboard.link.status import State

Json = dict[str, Any]

_MODES = {mode.value: mode.name.lower() for mode in Mode}


def rounded(value: float | None, digits: int = 2) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None


def fleet_state(fleet: Fleet) -> Json:
    picture = fleet.picture
    field, reasons = picture.field, Reasons(picture)
    graphs = {"perceived": picture.perceived, "vetted": picture.vetted}
    return {
        "time_s": rounded(picture.time_s),
        "launched": sorted(picture.launched),
        "launched_from": picture.basis,
        "trusted": sorted(picture.judged(Verdict.TRUSTED)),
        "rejected": sorted(picture.judged(Verdict.REJECTED)),
        "departed": sorted(picture.departed),
        "target": _place(picture.tracking.target) if picture.tracking.target else None,
        "tracking_error_m": rounded(picture.tracking.error_m),
        "convergence_range_m": picture.convergence_range_m,
        "fence": _place(field.origin) | {"radius_m": field.fence_radius_m}
        if field and field.fence_radius_m
        else None,
        "graph": {name: graph._asdict() if graph else None for name, graph in graphs.items()},
        "identities": [_identity(picture, reasons, k) for k in sorted(picture.present)],
        "alarms": [
            alarm_state(alarm) | {"since_s": rounded(alarm.since_s)}
            for alarm in fleet.alarms.active
        ],
        "dropped": dict(fleet.listener.dropped),
    }


def alarm_state(alarm: Alarm) -> Json:
    kind, severity, text, ids, _ = alarm
    return {"kind": kind, "severity": severity, "text": text, "ids": sorted(ids)}


def events_state(fleet: Fleet) -> list[Json]:
    return [
        {"time_s": rounded(time_s), "cleared": cleared} | alarm_state(alarm)
        for time_s, alarm, cleared in fleet.alarms.events
    ]


def _place(place: Place) -> Json:
    return {"latitude_deg": round(place[0], 7), "longitude_deg": round(place[1], 7)}


def _identity(picture: Picture, reasons: Reasons, system_id: int) -> Json:
    never_heard = Identity(-math.inf, -math.inf)
    claims = _claims(picture.time_s, picture.identities.get(system_id, never_heard))
    claims["ready"] &= picture.verdict(system_id) in (Verdict.TRUSTED, Verdict.UNVETTED)
    return {
        "id": system_id,
        "launched": system_id in picture.launched,
        "verdict": picture.verdict(system_id).name.lower(),
        "reason": reasons.sentence(system_id),
        "votes_for": reasons.votes_for[system_id],
        "votes_against": reasons.votes_against[system_id],
        "evidence": rounded(picture.evidence[system_id], 1),
        "dissents": bool(picture.judgement.dissenters[system_id]),
        "duplicate": system_id in picture.duplicates,
        **claims,
    }


def _claims(time_s: float, identity: Identity) -> Json:
    """What the identity last said of itself."""
    fix, status, heartbeat = identity.fix, identity.status, identity.heartbeat
    stale = identity.is_stale(time_s)
    ready = status and not status.troubles and status.state < State.PARKING and not stale
    return {
        "stale": stale,
        "age_s": rounded(max(time_s - identity.heard_s, 0), 1),
        "link_percent": 0 if stale else identity.link_percent(),
        "position": _place(fix[1:3]) | {"altitude_m": fix.altitude_m} if fix else None,
        "state": status.state.name.lower() if status else None,
        "mode": _MODES.get(heartbeat.custom_mode, "other") if heartbeat else None,
        "armed": heartbeat.armed if heartbeat else None,
        "battery_percent": status.battery_percent if status else None,
        "troubles": [str(trouble.name).lower() for trouble in status.troubles] if status else [],
        "ready": bool(ready),
    }
