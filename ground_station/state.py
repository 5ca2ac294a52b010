"""The fleet as JSON. Other programs rely on these keys: add to them, but never change one."""

import math
from typing import Any

from ground_station.assessment.airspace import close_pairs, ground_altitude_m, motions
from ground_station.assessment.alarms import Alarm
from ground_station.assessment.answers import Outcome, outcomes
from ground_station.assessment.drill import DrillWatch
from ground_station.assessment.fleet import Fleet
from ground_station.assessment.identity import Identity, Place, frame_at
from ground_station.assessment.readiness import Preflight, preflight
from ground_station.assessment.record import Record
from ground_station.assessment.releases import release_of
from ground_station.assessment.sortie import Activity
from ground_station.assessment.verdict import Verdict
from onboard.flight.vehicle import Mode
from onboard.link.idset import IdSet
from onboard.link.records.condition import Condition
from onboard.link.records.reasons import in_words
from onboard.link.records.status import State
from onboard.link.telemetry import Fix

Json = dict[str, Any]

_MODES = {mode.value: mode.name.lower() for mode in Mode}
# MAVLink's GPS_FIX_TYPE.
_FIXES = dict(enumerate(("none", "none", "2d", "3d", "dgps", "rtk_float", "rtk_fixed")))


def rounded(value: float | None, digits: int = 2) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None


def fleet_state(fleet: Fleet) -> Json:
    picture = fleet.picture
    field, progress, coverage = picture.field, picture.progress, fleet.survey.coverage
    graphs = {"perceived": picture.perceived, "vetted": picture.vetted}
    board, ground_m = preflight(picture), ground_altitude_m(picture)
    pair = next(iter(close_pairs(picture.time_s, motions(picture), picture.airborne)), None)
    return {
        "time_s": rounded(picture.time_s),
        "launched": sorted(picture.launched),
        "launched_from": picture.basis,
        "trusted": sorted(picture.judged(Verdict.TRUSTED)),
        "rejected": sorted(picture.judged(Verdict.REJECTED)),
        "departed": sorted(picture.departed),
        "expelled": sorted(fleet.orders.expelled),
        "staying_down": sorted(fleet.staying_down),
        "target": _place(picture.tracking.target) if picture.tracking.target else None,
        "tracking_error_m": rounded(picture.tracking.error_m),
        "convergence_range_m": picture.convergence_range_m,
        "fence": _place(field.origin) | {"radius_m": field.fence_radius_m}
        if field and field.fence_radius_m
        else None,
        "graph": {name: graph._asdict() if graph else None for name, graph in graphs.items()},
        "progress": progress
        and {
            "phase": progress.phase.name.lower(),
            "item": progress.item,
            "left_s": progress.left_s,
        },
        "survey": coverage
        and {
            "lanes": len(coverage.lanes),
            "left": sorted(coverage.left),
            "finished": coverage.finished,
            "photos": sum(map(len, fleet.survey.photos.values())),
        },
        "drill": fleet.drill and _drill(fleet.drill),
        "closest_pair": pair and {"ids": list(pair.ids), "distance_m": rounded(pair.distance_m)},
        "identities": [
            _identity(fleet, k, board.get(k), ground_m) for k in sorted(picture.present)
        ],
        "alarms": [
            alarm_state(alarm)
            | {"since_s": rounded(alarm.since_s), "acknowledged": alarm.acknowledged}
            for alarm in fleet.alarms.active
        ],
        "dropped": dict(fleet.listener.dropped),
    }


def alarm_state(alarm: Alarm) -> Json:
    kind, severity, text, ids, *_ = alarm
    return {
        "kind": kind,
        "severity": severity,
        "text": text,
        "ids": sorted(ids),
        "subjects": sorted(alarm.subjects),
    }


def events_state(fleet: Fleet) -> list[Json]:
    return [
        {"time_s": rounded(time_s), "cleared": cleared} | alarm_state(alarm)
        for time_s, alarm, cleared in fleet.alarms.events
    ]


def commands_state(fleet: Fleet) -> list[Json]:
    picture = fleet.picture
    return [_command(e, picture.launched) for e in outcomes(fleet.orders.given, picture.time_s)]


def _command(outcome: Outcome, launched: IdSet) -> Json:
    command, acks = outcome.command, sorted(outcome.acks.items())
    return {
        "time_s": rounded(outcome.time_s),
        "verb": outcome.verb,
        "drones": sorted(outcome.recipients),
        "target": _place(command.target_deg) if command.target_deg else None,
        "height_m": command.height_m,
        "ids": sorted(command.ids),
        "results": {str(k): ack.result.name.lower() for k, ack in acks},
        "reasons": {str(k): why for k, ack in acks if (why := in_words(ack.reason, ack.detail))},
        "unanswered": sorted(outcome.unanswered),
        "outcome": outcome.result,
        "name": outcome.name(launched),
        "text": outcome.sentence(launched),
    }


def _drill(drill: DrillWatch) -> Json:
    verdict = drill.verdict
    return {
        "host": drill.order.host,
        "ghost": drill.order.ghost,
        "time_s": rounded(drill.given.time_s),
        "running": verdict is None,
        "left_s": 0 if verdict else math.ceil(drill.left_s),
        "verdict": verdict and ("go" if verdict.go else "no-go"),
        "detection_s": rounded(verdict.detection_s) if verdict else None,
        "honest_untrusted_share": rounded(verdict.honest_untrusted, 4) if verdict else None,
        "reasons": verdict.reasons if verdict else [],
    }


def _place(place: Place) -> Json:
    return {"latitude_deg": round(place[0], 7), "longitude_deg": round(place[1], 7)}


def _identity(
    fleet: Fleet, system_id: int, waiting: Preflight | None, ground_m: float | None
) -> Json:
    picture, reasons, record = fleet.picture, fleet.reasons, fleet.record
    lost, unlocated = record.now("lost", system_id), record.now("unlocated", system_id)
    search = lost or unlocated
    identity = picture.identities.get(system_id) or Identity(-math.inf, -math.inf)
    claims = _claims(picture.time_s, identity)
    claims["ready"] &= picture.verdict(system_id) in (Verdict.TRUSTED, Verdict.UNVETTED)
    claims["ready"] &= waiting is None or waiting.stage == "ready"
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
        "findings": reasons.findings(system_id),
        "preflight": waiting and _preflight(waiting),
        "gnss": _gnss(picture.claims_of(system_id).condition),
        "activity": activity_of(record, system_id),
        "measured_position": _measured(fleet, system_id),
        "release": release_of(identity),
        "implausible": picture.implausible.get(system_id),
        "revetting": bool(record.now("revetting", system_id)),
        "search": search and search.last.reason,
        # Of a drone that has come down since its last position, none of that is true any more.
        **_motion(None if lost else identity.fix, ground_m),
        **claims,
    }


def _measured(fleet: Fleet, drone: int) -> Json | None:
    """Where ranges put a drone whose claim is false."""
    picture = fleet.picture
    false, identity = picture.false_positions.get(drone), picture.identities.get(drone)
    fix = identity and (identity.broadcast or identity).current_fix(picture.time_s)
    if not (false and fix):
        return None
    place = frame_at(fix[1:3]).to_global(false.offset_ned_m)[:2]
    off_m = math.hypot(*false.offset_ned_m)
    return _place(place) | {"error_m": rounded(false.error_m), "from_claim_m": rounded(off_m)}


def activity_of(record: Record, drone: int) -> Activity | None:
    return next((activity for activity in Activity if record.now(activity, drone)), None)


def _preflight(waiting: Preflight) -> Json:
    return waiting._asdict() | {"problems": [each._asdict() for each in waiting.problems]}


def _gnss(condition: Condition | None) -> Json | None:
    if condition is None:
        return None
    return {
        "quality": condition.quality.name.lower(),
        "fix": None if condition.fix_type is None else _FIXES.get(condition.fix_type, "other"),
        "satellites": condition.satellites,
        "accuracy_m": rounded(condition.accuracy_m),
        "vertical_accuracy_m": rounded(condition.vertical_accuracy_m),
    }


def _motion(fix: Fix | None, ground_m: float | None) -> Json:
    if fix is None:
        return dict.fromkeys(("height_m", "speed_mps", "climb_mps", "course_deg"))
    north_mps, east_mps, down_mps = fix.velocity_ned_mps
    return {
        "height_m": None if ground_m is None else rounded(fix.altitude_m - ground_m),
        "speed_mps": rounded(math.hypot(north_mps, east_mps)),
        "climb_mps": rounded(-down_mps),
        "course_deg": round(math.degrees(math.atan2(east_mps, north_mps))) % 360,
    }


def _claims(time_s: float, identity: Identity) -> Json:
    """What the identity last said of itself."""
    fix, status, heartbeat = identity.fix, identity.status, identity.heartbeat
    stale = identity.is_stale(time_s)
    ready = status and not status.troubles and status.state < State.PARKING and not stale
    return {
        "proven": identity.proven,
        "enrolled": identity.enrolled,
        "stale": stale,
        "age_s": rounded(max(time_s - identity.heard_s, 0), 1),
        "link_percent": 0 if stale else identity.link_percent(),
        "position": _place(fix[1:3]) | {"altitude_m": fix.altitude_m} if fix else None,
        "position_age_s": rounded(max(time_s - identity.fix_s, 0), 1),
        "state": status.state.name.lower() if status else None,
        "mode": _MODES.get(heartbeat.custom_mode, "other") if heartbeat else None,
        "armed": heartbeat.armed if heartbeat else None,
        "battery_percent": status.battery_percent if status else None,
        "troubles": [str(trouble.name).lower() for trouble in status.troubles] if status else [],
        "ready": bool(ready),
    }
