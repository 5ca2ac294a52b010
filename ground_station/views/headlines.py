"""The two answers that the operator needs first: is the target held, and who is distrusted?"""

from collections import Counter
from typing import Literal, NamedTuple

from ground_station.assessment.picture import Picture
from ground_station.assessment.readiness import preflight
from ground_station.assessment.reasons import Reasons
from ground_station.assessment.verdict import Verdict
from ground_station.ids import counted, format_ids, ids_of, name_drones
from onboard.link.records.status import State, Trouble
from onboard.route.track import Phase


class Headline(NamedTuple):
    tone: Literal["good", "caution", "bad", "idle", "unknown"]
    title: str
    detail: str


def target_headline(picture: Picture) -> Headline:
    error_m, range_m = picture.tracking.error_m, picture.convergence_range_m
    if error_m is not None:
        if picture.is_off_target:
            detail = f"Outside the convergence range of {range_m:g} m"
            return Headline("bad", f"Target lost · {error_m:.1f} m off", detail)
        detail = _doing(picture) or f"Inside the convergence range of {range_m:g} m"
        return Headline("good", f"Target held · {error_m:.1f} m off", detail)
    statuses = [status for _, status in picture.statuses(picture.witnesses)]
    states = Counter(status.state for status in statuses)
    if not states:
        return Headline("unknown", "Target unknown", "No launched drone is reporting")
    if picture.progress and picture.progress.phase is Phase.DESCENT:
        return Headline("good", "Home", "Each drone is landing where it took off")
    if 2 * states[State.WAITING] > len(statuses):
        return _readiness(picture)
    if 2 * sum(Trouble.TARGET_LOST in status.troubles for status in statuses) > len(statuses):
        return Headline("bad", "Target silent", "The drones do not hear what they are to follow")
    names = (f"{n} {state.name.lower().replace('_', ' ')}" for state, n in states.most_common())
    return Headline("idle", "Not flocking", ", ".join(names))


def _doing(picture: Picture) -> str | None:
    """What the target is doing, unless it is on its own path."""
    progress = picture.progress
    if progress is None:
        return None
    left = f"{progress.left_s // 60}:{progress.left_s % 60:02} to go"
    return {
        Phase.TRANSIT: f"In transit, {left}",
        Phase.ROUTE: f"On the route to item {progress.item}, {left}",
        Phase.ARRIVED: "Arrived, and waiting there",
        Phase.HOME: f"Coming home, {left}",
    }.get(progress.phase)


def _readiness(picture: Picture) -> Headline:
    board = preflight(picture)
    behind = frozenset(k for k, each in board.items() if each.stage not in ("ready", "pilot"))
    ready = f"{len(board) - len(behind)} of {len(board)}" if behind else f"All {len(board)}"
    if behind:
        return Headline("caution", f"{ready} ready", f"Not ready: {format_ids(behind, 8)}")
    if any(each.stage == "pilot" for each in board.values()):
        return Headline("idle", f"{ready} pass their checks", "Waiting for a pilot to take off")
    return Headline("good", f"{ready} ready", "Every check passes")


def trust_headline(picture: Picture) -> Headline:
    launched, trusted = picture.launched, picture.judged(Verdict.TRUSTED)
    if launched and not launched & picture.on_air:
        return Headline("unknown", "No link to the fleet", "Any verdicts shown are the last known")
    if disputed := picture.judged(Verdict.DISPUTED):
        detail = f"No verdict on {format_ids(disputed, 8)}"
        return Headline(
            "bad", "The fleet disagrees", detail + ("" if launched else ". Give --fleet")
        )
    if strangers := trusted - launched:
        title = f"The fleet trusts {counted(len(strangers), 'stranger')}"
        return Headline("bad", title, f"Not among the launched drones: {format_ids(strangers, 8)}")
    if picture.judged(Verdict.REJECTED):
        return _rejections(picture)
    if dissenters := ids_of(picture.judgement.dissenters) & trusted:
        detail = "Their signals pass, but their votes contradict the fleet"
        return Headline("caution", f"{name_drones(dissenters)} may be lying", detail)
    if picture.duplicates:
        detail = f"Two transmitters use {format_ids(picture.duplicates, 8)}"
        return Headline("caution", "Duplicate id", detail)
    if launched and trusted == launched:
        return Headline("good", f"All {len(launched)} drones trusted", "No identity is rejected")
    if not launched:
        return Headline("unknown", "Waiting for drones", "No launch list was given")
    detail = f"Not vetted yet: {format_ids(launched - trusted, 8)}"
    return Headline("unknown", f"{len(trusted)} of {len(launched)} drones trusted", detail)


def _rejections(picture: Picture) -> Headline:
    rejected = picture.judged(Verdict.REJECTED)
    drones, ghosts = rejected & picture.launched, rejected - picture.launched
    who = [counted(len(ids), noun) for noun, ids in (("drone", drones), ("ghost", ghosts)) if ids]
    cause = Counter(map(Reasons(picture).cause, drones or ghosts)).most_common(1)[0][0]
    named = name_drones(drones) if drones else "Never launched"
    trusted = len(picture.judged(Verdict.TRUSTED))
    detail = f"{named}: {cause}. {trusted} of {len(picture.launched)} drones trusted"
    return Headline("caution", f"{' and '.join(who)} rejected", detail)
