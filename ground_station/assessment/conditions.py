"""The facts of one instant. Nothing that a stranger says raises a critical alarm."""

import math
from collections.abc import Iterable, Iterator, Mapping

from ground_station.assessment.airspace import (
    DRIFT_MPS,
    TOO_CLOSE_M,
    Pair,
    Whereabouts,
    beyond_fence_m,
    whereabouts,
)
from ground_station.assessment.forgery import forgery, unproven_target
from ground_station.assessment.picture import Picture
from ground_station.assessment.reasons import Reasons
from ground_station.assessment.record import Fact, Severity
from ground_station.assessment.releases import mixed_releases
from ground_station.assessment.sortie import Activity
from ground_station.assessment.troubles import TROUBLES
from ground_station.assessment.verdict import Verdict
from ground_station.ids import format_ids, ids_of
from onboard.base.geo import Motion
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.status import State, Trouble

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
# A drone that has been shut out reports these until the others trust it again.
_SHUT_OUT = Trouble.REJECTED | Trouble.SWARM_LOST


def conditions(
    picture: Picture,
    reasons: Reasons,
    motions: Mapping[int, Motion],
    pairs: Iterable[Pair],
    dropped: Mapping[str, int],
    staged: IdSet,
) -> Iterator[Fact]:
    """`dropped` holds the recent drops by cause, and `staged` those that a drill wants rejected."""
    yield from _flock(picture)
    yield from _rejections(picture, reasons, staged)
    yield from _trust(picture)
    yield from _proofs(picture)
    yield from mixed_releases(picture)
    for drone in sorted(picture.launched):
        yield from _drone(picture, drone, motions.get(drone))
    for distance_m, ids, _ in pairs:
        if distance_m < TOO_CLOSE_M:
            words = f"{{drones}}: {distance_m:.2f} m apart"
            yield Fact("close_pair", frozenset(ids), words, excess_m=TOO_CLOSE_M - distance_m)
    if picture.basis == "assumed" and picture.identities:
        yield Fact("no_launch_list", NOBODY, assumption(picture.launched), "warning")
    causes = [f"{cause} ({hint})" for cause, hint in _DROP_HINTS.items() if dropped.get(cause)]
    if causes:
        yield Fact("dropped_frames", NOBODY, f"Dropping frames: {'; '.join(causes)}", "notice")


def assumption(launched: IdSet) -> str:
    if not launched:
        return "No launch list, and no agreement on the air to guess one from. Give --fleet"
    return (
        f"No launch list. Assuming {format_ids(launched, 8)}, "
        "which were heard first and agreed with each other. Give --fleet to be sure"
    )


def _of_each(ids: IdSet, kind: str, words: str, severity: Severity | None) -> Iterator[Fact]:
    return (Fact(kind, frozenset([k]), words, severity) for k in sorted(ids))


def _flock(picture: Picture) -> Iterator[Fact]:
    error_m, range_m = picture.tracking.error_m, picture.convergence_range_m
    if error_m is not None and range_m is not None and picture.is_off_target:
        words = f"Target lost: the flock is outside the convergence range of {range_m:g} m"
        yield Fact("off_target", NOBODY, words, "critical", excess_m=error_m - range_m)
    graph = picture.vetted
    if graph and graph.tau <= 0:
        words = "τ ≤ 0: trusted liars can outvote honest neighbours"
        yield Fact("outvoted", NOBODY, words, "critical")
    elif picture.is_split:
        yield Fact("split", NOBODY, "The trusted graph has split into separate groups", "warning")


def _strangers(picture: Picture) -> str:
    unlisted = "late-joining" if picture.basis == "assumed" else "never-launched"
    return f"{{count}} {unlisted} {{identities}}"


def _rejections(picture: Picture, reasons: Reasons, staged: IdSet) -> Iterator[Fact]:
    for k in sorted(picture.judged(Verdict.REJECTED)):
        ids = frozenset([k])
        if k in picture.expelled:
            fact = Fact("expelled", ids, "{drones} expelled by the operator", "notice")
        elif k in picture.launched:
            fact = Fact("drone_rejected", ids, "{drones} rejected by the fleet", "critical")
        else:
            fact = Fact("ghosts", ids, f"{_strangers(picture)} rejected", "warning")
        if k in staged - picture.expelled:
            fact = fact._replace(words=f"{fact.words}, as the drill intends", severity="notice")
        evidence, against = tuple(reasons.findings(k)), reasons.votes_against[k]
        yield fact._replace(reason=reasons.cause(k), evidence=evidence, witnesses=against)
    words = "{drones}: admitted, and being vetted again"
    yield from _of_each(picture.revetting & picture.present, "revetting", words, "notice")


def _trust(picture: Picture) -> Iterator[Fact]:
    launched, trusted = picture.launched, picture.judged(Verdict.TRUSTED)
    words = f"The fleet trusts {_strangers(picture)}"
    yield from _of_each(trusted - launched, "stranger_trusted", words, "critical")
    words = "No verdict on {ids}: opinion is split"
    yield from _of_each(picture.judged(Verdict.DISPUTED), "disputed", words, "critical")
    dissenters = ids_of(picture.judgement.dissenters) & trusted & launched
    yield from _of_each(dissenters, "dissent", "{drones}: votes contradict the fleet", "warning")
    words = "{drones}: a second transmitter has the id"
    yield from _of_each(picture.duplicates & launched, "duplicate_id", words, "critical")
    words = f"Conflicting claims by {_strangers(picture)}"
    yield from _of_each(picture.duplicates - launched, "duplicate_stranger", words, "notice")


def _proofs(picture: Picture) -> Iterator[Fact]:
    victims, is_confirmed, radio = forgery(picture)
    words = "Frames forged or echoed in the name of {ids}, and ignored"
    if radio:
        words += f". They come from the radio of {radio}"
    words += "" if is_confirmed else ". Only one drone says so"
    for fact in _of_each(victims, "forgery", words, "critical" if is_confirmed else "warning"):
        yield fact._replace(suspects=frozenset([radio] if radio else []))
    words = "The target, {ids}, gives no proof, so a hacked drone could forge it"
    yield from _of_each(unproven_target(picture), "unproven_target", words, "warning")


def _drone(picture: Picture, drone: int, motion: Motion | None) -> Iterator[Fact]:
    ids, identity = frozenset([drone]), picture.identities.get(drone)
    activity = picture.sortie.activities[drone]
    is_believed = drone in picture.believed
    has_ended = bool(identity and identity.status and identity.status.state is State.ENDED)

    def claimed(kind: str, words: str, severity: Severity | None) -> Fact:
        """A rejected drone's own word is recorded, but it must not bury the operator."""
        return Fact(kind, ids, f"{{drones}}: {words}", severity if is_believed else None)

    if activity is Activity.RELEASED:
        yield claimed(activity, "the pilot or PX4 has control", "warning")
    else:
        yield claimed(activity, activity.words, None)
    if identity is None:
        yield Fact("unheard", ids, "{drones} not heard yet", "notice")
        return
    if false := picture.false_positions.get(drone):
        off_m = math.hypot(*false.offset_ned_m)
        yield Fact(
            "false_position", ids, "{drones}: its position is false", "critical", excess_m=off_m
        )
    if why := picture.implausible.get(drone):
        yield Fact("implausible", ids, f"{{drones}}: no longer followed, as {why}", "warning")
    if area := whereabouts(picture, drone):
        is_down = not identity.is_airborne
        words = "came down in an unknown place" if is_down else "flying, place unknown"
        fact = claimed("lost" if is_down else "unlocated", words, "warning" if is_down else None)
        yield fact._replace(reason=_where_to_search(area))
    if drone not in picture.on_air and (identity.is_airborne or not has_ended):
        # One that was on the ground may only be having its battery changed. A rejected one can
        # fall silent as often as it likes.
        is_urgent = identity.is_airborne and is_believed
        fact = Fact("silent", ids, "{drones}: link lost", "critical" if is_urgent else "warning")
        yield fact._replace(in_flight=identity.is_airborne)
    # Silence in the air cures nothing, so what it said last still stands.
    if has_ended or not (drone in picture.on_air or identity.is_airborne):
        return
    if identity.heartbeat and identity.heartbeat.failsafe:
        yield claimed("failsafe", "PX4 failsafe", "critical")
    status = identity.status
    # The alarm `duplicate_id` is about what the others hear, and not a drone's own word.
    troubles = status.troubles & ~Trouble.DUPLICATE_ID if status else Trouble(0)
    # A drone that PX4 is flying does not watch the fence.
    beyond_m = beyond_fence_m(picture, motion) if motion and identity.is_airborne else 0.0
    troubles |= Trouble.BREACH if beyond_m > 0 else Trouble(0)
    for trouble in troubles:
        severity: Severity | None = TROUBLES[trouble].severity
        is_outside = trouble is Trouble.BREACH and beyond_m > 0
        is_waiting = activity is Activity.WAITING or not identity.is_airborne
        if status and status.state is State.WAITING and not is_outside:
            severity = "notice"
        if drone in picture.revetting and trouble in _SHUT_OUT:
            severity = None
        fact = claimed(str(trouble.name).lower(), TROUBLES[trouble].words, severity)
        yield fact._replace(
            in_flight=is_outside or not is_waiting, excess_m=beyond_m if is_outside else 0.0
        )


def _where_to_search(area: Whereabouts) -> str:
    place = "{:.6f}, {:.6f}".format(*area.start)
    if area.drifts:
        reach = f"up to {area.radius_m:.0f} m in a wind of {DRIFT_MPS:g} m/s"
        return f"search downwind of {place}, {reach}"
    end = "{:.6f}, {:.6f}".format(*area.end)
    between = place if end == place else f"the line from {place} to {end}"
    return f"search within {area.radius_m:.0f} m of {between}"
