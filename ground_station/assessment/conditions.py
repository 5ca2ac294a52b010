"""What needs the operator's attention. Nothing that a stranger says raises a critical alarm."""

from collections.abc import Iterator, Mapping

from ground_station.assessment.airspace import is_airborne
from ground_station.assessment.alarms import Alarm, Severity
from ground_station.assessment.forgery import forgery, unproven_target
from ground_station.assessment.picture import Picture
from ground_station.assessment.troubles import TROUBLES
from ground_station.assessment.verdict import Verdict
from ground_station.ids import counted, format_ids, ids_of, name_drones
from onboard.link.idset import IdSet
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


def conditions(picture: Picture, dropped: Mapping[str, int]) -> Iterator[Alarm]:
    """`dropped` holds the recent drops by cause."""
    yield from _flock(picture)
    about_ids = (*_trust(picture), *_proofs(picture), *_drones(picture))
    yield from (alarm for alarm in about_ids if alarm.ids)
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
        range_m = picture.convergence_range_m
        text = f"Target lost: the flock is outside the convergence range of {range_m:g} m"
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


def _proofs(picture: Picture) -> Iterator[Alarm]:
    victims, is_confirmed, radio = forgery(picture)
    text = f"Frames forged or echoed in the name of {format_ids(victims, 8)}, and ignored"
    if radio:
        text += f". They come from the radio of {radio}"
    severity: Severity = "critical" if is_confirmed else "warning"
    text += "" if is_confirmed else ". Only one drone says so"
    yield Alarm("forgery", severity, text, victims, suspects=frozenset([radio] if radio else []))
    ids = unproven_target(picture)
    text = f"The target, {format_ids(ids, 8)}, gives no proof, so a hacked drone could forge it"
    yield Alarm("unproven_target", "warning", text, ids)


def _drones(picture: Picture) -> Iterator[Alarm]:
    heard = {k: picture.identities[k] for k in picture.launched & picture.identities.keys()}
    ids = picture.launched.difference(heard)
    yield Alarm("unheard", "notice", f"{name_drones(ids)} not heard yet", ids)
    ended = {k for k, each in heard.items() if each.status and each.status.state is State.ENDED}
    ids = frozenset(heard) - picture.on_air - ended
    # One that was on the ground may only be having its battery changed. A rejected one can fall
    # silent as often as it likes.
    urgent = any(is_airborne(heard[k]) for k in ids & picture.believed)
    yield Alarm(
        "silent", "critical" if urgent else "warning", f"{name_drones(ids)}: link lost", ids
    )

    believed = (picture.believed & picture.on_air) - ended
    statuses = dict(picture.statuses(believed))
    ids = frozenset(k for k, status in statuses.items() if status.state is State.RELEASED)
    yield Alarm("released", "warning", f"{name_drones(ids)}: the pilot or PX4 has control", ids)
    ids = frozenset(k for k in believed if (beat := heard[k].heartbeat) and beat.failsafe)
    yield Alarm("failsafe", "critical", f"{name_drones(ids)}: PX4 failsafe", ids)
    for trouble, meaning in TROUBLES.items():
        # The alarm `duplicate_id` is about what the others hear, and not a drone's own word.
        if trouble is Trouble.DUPLICATE_ID:
            continue
        ids = frozenset(k for k, status in statuses.items() if trouble in status.troubles)
        flying = any(statuses[k].state is not State.WAITING for k in ids)
        severity: Severity = meaning.severity if flying else "notice"
        kind = str(trouble.name).lower()
        yield Alarm(kind, severity, f"{name_drones(ids)}: {meaning.words}", ids)
