"""Before flight: whether each launched drone will take off, and if not, why not."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

from ground_station.assessment.picture import Picture
from ground_station.assessment.troubles import TROUBLES
from ground_station.assessment.verdict import Verdict
from onboard.link.extension import Kind
from onboard.link.idset import IdSet
from onboard.link.records.agreement import differing_keys
from onboard.link.records.readiness import Problem, Readiness, Start
from onboard.link.records.status import State, Trouble

Stage = Literal["ready", "pilot", "wait", "fix", "unheard"]

# The checks' own words say more than these troubles do.
_COVERED_BY_CHECKS = (
    Trouble.NOT_CLEARED
    | Trouble.AUTOPILOT_LOST
    | Trouble.POSITION_STALE
    | Trouble.POSITION_BAD
    | Trouble.SWARM_LOST
    | Trouble.BLIND
)
_NEEDS_FIXING = Trouble.LOW_BATTERY | Trouble.DUPLICATE_ID | Trouble.CONTROLLER_FAULT
_RETURN_GAP_M = 3.0


class Preflight(NamedTuple):
    stage: Stage
    """`ready`: it will take off. `pilot`: its checks pass, and it waits for its pilot."""
    problems: tuple[Problem, ...] = ()
    started_by: str | None = None


def preflight(picture: Picture) -> dict[int, Preflight]:
    """For each launched drone that is waiting to fly, or has not said what it is doing."""
    agreements = {k: body for k in picture.launched if (body := picture.claims_of(k).agreement)}
    differing = differing_keys(agreements)
    board = {}
    for drone in sorted(picture.launched):
        status = identity.status if (identity := picture.identities.get(drone)) else None
        if status and status.state is not State.WAITING:
            continue
        if status and drone in picture.on_air:
            board[drone] = _waiting(picture, drone, status.troubles, differing.get(drone, ()))
        elif drone not in picture.on_air:
            board[drone] = Preflight("unheard")
    return board


def _waiting(picture: Picture, drone: int, troubles: Trouble, keys: tuple[str, ...]) -> Preflight:
    claims = picture.claims_of(drone)
    said = claims.readiness if claims.is_current(Kind.READINESS, picture.time_s) else None
    problems: tuple[Problem, ...] = (
        *_own_problems(said, troubles),
        *_seen_problems(picture, drone, troubles, keys),
    )
    ours = picture.operator_public
    if said and ours and not ours.startswith(said.operator):
        words = "it will ignore this station; give it the operator.pub that goes with these keys"
        problems += (Problem("operator key", "fix", words),)
    stage: Stage = "ready"
    if any(each.verdict == "fix" for each in problems) or (said and said.start is Start.NOTHING):
        stage = "fix"
    elif problems:
        stage = "wait"
    elif said and said.start is Start.PILOT:
        stage = "pilot"
    return Preflight(stage, problems, said.start.words if said else None)


def _own_problems(said: Readiness | None, troubles: Trouble) -> Iterator[Problem]:
    if said and said.problems:
        yield from said.problems
        troubles &= ~_COVERED_BY_CHECKS
    for trouble in troubles & ~Trouble.SETTINGS_DIFFER:
        hint = "; `crowdvet check` on the drone lists them" * (trouble is Trouble.NOT_CLEARED)
        verdict: Literal["wait", "fix"] = "fix" if trouble in _NEEDS_FIXING else "wait"
        yield Problem("", verdict, TROUBLES[trouble].words + hint)


def _seen_problems(
    picture: Picture, drone: int, troubles: Trouble, keys: tuple[str, ...]
) -> Iterator[Problem]:
    """Those that only the rest of the fleet shows."""
    if keys:
        yield Problem("settings", "fix", f"differs from the others in {', '.join(keys)}")
    elif Trouble.SETTINGS_DIFFER in troubles:
        yield Problem("settings", "fix", "they differ from those of the drones around it")
    if picture.verdict(drone) in (Verdict.REJECTED, Verdict.DISPUTED):
        yield Problem("vetting", "fix", "the other drones do not trust it")


def shared_return_heights(picture: Picture) -> IdSet:
    """Drones that PX4's Return mode would fly home at much the same height."""
    conditions = ((picture.claims_of(k).condition, k) for k in picture.believed)
    heights = sorted(
        (each.return_height_m, k) for each, k in conditions if each and each.return_height_m
    )
    close = (
        (a, b) for (low_m, a), (high_m, b) in pairwise(heights) if high_m - low_m < _RETURN_GAP_M
    )
    return frozenset(drone for pair in close for drone in pair)
