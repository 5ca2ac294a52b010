"""The two answers that the operator needs first: is the target held, and who is distrusted?"""

from collections import Counter
from typing import Literal, NamedTuple

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.picture import Picture
from ground_station.assessment.readiness import preflight
from ground_station.assessment.reasons import REJECTIONS
from ground_station.assessment.record import Record
from ground_station.assessment.sortie import Activity
from ground_station.assessment.verdict import Verdict
from ground_station.ids import counted, format_ids, name_drones
from onboard.link.idset import NOBODY, IdSet
from onboard.route.track import Phase

_MOST_CAUSES = 3


class Headline(NamedTuple):
    tone: Literal["good", "caution", "bad", "idle", "unknown"]
    title: str
    detail: str


def target_headline(fleet: Fleet) -> Headline:
    picture, record = fleet.picture, fleet.record
    error_m, range_m = picture.tracking.error_m, picture.convergence_range_m
    if error_m is not None:
        others = _activities(record, Activity.FLOCKING)
        if picture.is_off_target:
            detail = [f"Outside the convergence range of {range_m:g} m", *others]
            return Headline("bad", f"Target lost · {error_m:.1f} m off", ". ".join(detail))
        detail = [_doing(picture) or f"Inside the convergence range of {range_m:g} m", *others]
        return Headline("good", f"Target held · {error_m:.1f} m off", ". ".join(detail))
    heard = (picture.launched & picture.on_air) - record.holds_for(Activity.UNKNOWN)
    landed, flying = record.holds_for(Activity.LANDED), picture.sortie.airborne
    everyone = ". ".join(_activities(record))
    if landed and not flying:
        has_lost = bool(record.holds_for("lost"))
        return Headline("caution" if has_lost else "idle", f"{len(landed)} landed", everyone)
    if not heard:
        return Headline("unknown", "Target unknown", "No launched drone is reporting")
    if landed:
        return Headline("caution", f"{len(landed)} landed, {len(flying)} still flying", everyone)
    if picture.progress and picture.progress.phase is Phase.DESCENT:
        return Headline("good", "Home", "Each drone is landing where it took off")
    waiting = record.holds_for(Activity.WAITING)
    if waiting and flying <= waiting and not record.holds_for("lost"):
        return _readiness(picture)
    if 2 * len(record.holds_for("target_lost")) > len(heard):
        return Headline("bad", "Target silent", "The drones do not hear what they are to follow")
    title = "Catching up" if record.holds_for(Activity.CATCHING_UP) else "Not flocking"
    return Headline("idle", title, everyone)


def _activities(record: Record, *usual: Activity) -> list[str]:
    """Who is doing what, apart from the `usual`."""
    silent, lost = record.holds_for("silent"), record.holds_for("lost")
    groups = {
        activity.words: record.holds_for(activity) - silent - lost
        for activity in Activity
        if activity not in usual
    }
    groups |= {"silent": silent - lost, "down, place unknown": lost}
    return [f"{name_drones(ids)}: {words}" for words, ids in groups.items() if ids]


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


def trust_headline(fleet: Fleet) -> Headline:
    picture, record = fleet.picture, fleet.record
    launched, trusted = picture.launched, picture.judged(Verdict.TRUSTED)
    if launched and not launched & picture.on_air:
        return Headline("unknown", "No link to the fleet", "Any verdicts shown are the last known")
    if disputed := record.holds_for("disputed"):
        detail = f"No verdict on {format_ids(disputed, 8)}"
        return Headline(
            "bad", "The fleet disagrees", detail + ("" if launched else ". Give --fleet")
        )
    if strangers := record.holds_for("stranger_trusted"):
        title = f"The fleet trusts {counted(len(strangers), 'stranger')}"
        return Headline("bad", title, f"Not among the launched drones: {format_ids(strangers, 8)}")
    if record.holds_for(*REJECTIONS):
        return _rejections(fleet)
    if forgers := NOBODY.union(*(each.last.suspects or () for each in record.standing())):
        detail = "Its own signal passes, but it sends frames in others' names"
        return Headline("caution", f"{name_drones(forgers)} is forging", detail)
    if misplaced := record.holds_for("false_position"):
        detail = "The map shows both the claim, and where measured ranges put it"
        return Headline("caution", f"{name_drones(misplaced)}: false position", detail)
    if doubted := record.holds_for("implausible"):
        detail = "The others keep clear of what it claims, but no longer follow it"
        return Headline("caution", f"{name_drones(doubted)}: claims that cannot be flown", detail)
    if dissenters := record.holds_for("dissent"):
        detail = "Their signals pass, but their votes contradict the fleet"
        return Headline("caution", f"{name_drones(dissenters)} may be lying", detail)
    if duplicates := record.holds_for("duplicate_id", "duplicate_stranger"):
        detail = f"Two transmitters use {format_ids(duplicates, 8)}"
        return Headline("caution", "Duplicate id", detail)
    if launched and trusted == launched:
        return Headline("good", f"All {len(launched)} drones trusted", "No identity is rejected")
    if not launched:
        return Headline("unknown", "Waiting for drones", "No launch list was given")
    again = record.holds_for("revetting")
    groups = {"Being vetted again": again, "Not vetted yet": launched - trusted - again}
    detail = ". ".join(f"{words}: {format_ids(ids, 8)}" for words, ids in groups.items() if ids)
    return Headline("unknown", f"{len(trusted)} of {len(launched)} drones trusted", detail)


def rejected_drones(fleet: Fleet) -> list[int]:
    """The one that most needs the operator comes first: still flying, and not yet dealt with."""
    record, sortie = fleet.record, fleet.picture.sortie
    expelled = record.holds_for("expelled") & fleet.picture.launched
    leaving = record.holds_for(Activity.LANDING, Activity.RETURNING)
    return sorted(
        record.holds_for("drone_rejected") | expelled,
        key=lambda k: (k in sortie.grounded, k in leaving, k in expelled, k),
    )


def _rejections(fleet: Fleet) -> Headline:
    picture, record = fleet.picture, fleet.record
    drones, ghosts, expelled = map(record.holds_for, REJECTIONS)
    who = [counted(len(ids), noun) for noun, ids in (("drone", drones), ("ghost", ghosts)) if ids]
    title = [f"{' and '.join(who)} rejected"] if who else []
    title += [f"{len(expelled)} expelled"] if expelled else []
    causes = {
        min(e.last.ids): e.last.reason for e in record.standing() if e.last.kind in REJECTIONS
    }
    alike: dict[tuple[str, str], IdSet] = {}
    for k in rejected_drones(fleet):
        key = ("on the ground" if k in picture.sortie.grounded else "still flying", causes[k])
        alike[key] = alike.get(key, NOBODY) | {k}
    parts = [f"{name_drones(ids)}, {where}: {cause}" for (where, cause), ids in alike.items()]
    if len(parts) > _MOST_CAUSES:
        parts[_MOST_CAUSES:] = ["The table has the rest"]
    if not parts:
        parts = [f"Never launched: {Counter(causes.values()).most_common(1)[0][0]}"]
    trusted = len(picture.judged(Verdict.TRUSTED))
    parts.append(f"{trusted} of {len(picture.launched)} drones trusted")
    return Headline("caution", ", ".join(title), ". ".join(parts))
