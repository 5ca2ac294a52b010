"""From the evidence that two identities share a radio, to X for each identity."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats, share

Rows = NDArray[np.intp]

NEVER = -(1 << 30)
"""The round of something that has not happened."""

MOST_EVIDENCE = 10.0
"""Evidence is in log-odds: positive for one radio, negative for two. It saturates here, either
way, so that it can turn in bounded time."""

# An identity is half cleared when its best match has these odds.
_CLEAR_ODDS = math.exp(-1.5)
# Log-odds below which two identities are taken to be two radios.
_KNOWN_TO_DIFFER = -3
# Two radios can look alike for seconds, so the prior odds that a match is to blame are low.
_PRIOR = math.exp(-7)
# They are higher for a newcomer, which is under 4 s old and came over 1 s after the other. They
# rise again with each newcomer that it resembles, by these log-odds, since ghosts come in batches.
_ARRIVAL_S, _SENIORITY_S = 4.0, 1.0
_DAMNING_ON_ARRIVAL, _TWIN = 1.0, 1.5
# A latecomer that is merely unproven is kept waiting no longer than this.
_LONGEST_HOLD_S = 20.0
# X falls from its top to 0 across this span of blame.
_BLAMELESS, _GUILTY = 0.3, 0.5
# Blame is a mean over the matches, which includes this many imagined harmless ones.
_BENEFIT_OF_DOUBT = 0.5
# Blame counts in full at this many times the matches of the median drone.
_STANDS_OUT = 3.0


class Evidence(NamedTuple):
    alike: Floats
    """`alike[i, j]` is the log-odds that `i`'s signal comes from `j`'s radio."""
    unproven: NDArray[np.bool_] | None = None
    """Identities that differ from others in no way that a sender could not have arranged."""


def realign(values: NDArray[Any], previous: Rows, fill: float, axes: int = 1) -> NDArray[Any]:
    """Along the first `axes` axes, entry `k` becomes entry `previous[k]`, or `fill` for -1."""
    if not len(values):
        return np.full((len(previous),) * axes + values.shape[axes:], fill, values.dtype)
    for axis in range(axes):
        values = values.take(previous, axis)
        values.swapaxes(0, axis)[previous < 0] = fill
    return values


def uniqueness(evidence: Evidence, age_s: NDArray[np.float64]) -> Floats:
    """X near 1 for an identity shown to differ from the others, and near 0 for one that matches.

    Until the evidence settles either way, X is 0.5.
    """
    odds = np.exp(evidence.alike)
    np.fill_diagonal(odds, 0)
    is_new = age_s < _ARRIVAL_S
    if is_new.any():
        doubts, prior = _allow_for_arrivals(odds, age_s, is_new)
    else:
        doubts, prior = odds, np.array(_PRIOR, np.float32)
    clearance = 1 / (1 + np.square(doubts.max(axis=1) / _CLEAR_ODDS))
    if evidence.unproven is not None and evidence.unproven.any():
        clearance[evidence.unproven & (age_s < min(_LONGEST_HOLD_S, age_s.max() - _ARRIVAL_S))] = 0
    scores: Floats = 0.5 + 0.5 * clearance
    odds = odds * prior
    # Blame is the costliest step, and never exceeds the odds. Most rounds need little or none.
    suspects = (odds.max(axis=1) > _BLAMELESS).nonzero()[0]
    if len(suspects):
        rows = np.arange(len(odds)) if is_new.any() else suspects
        blame = _blame(rows, odds, evidence.alike, ~is_new)
        scores[rows] *= share((_GUILTY - blame) / (_GUILTY - _BLAMELESS))
    return scores


def _allow_for_arrivals(
    odds: Floats, age_s: NDArray[np.float64], is_new: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The odds that keep an identity in doubt, and the prior odds that it is to blame."""
    arrived_after = is_new & ~is_new[:, None] & (age_s < age_s[:, None] - _SENIORITY_S)
    twins = (odds / (odds + math.exp(_TWIN))) @ is_new.astype(np.float32)
    on_arrival = math.exp(-_DAMNING_ON_ARRIVAL) * (1 + twins / 2) ** 2
    # The burden of proof is the newcomer's: a stream of new identities must not hold back the old.
    return odds * ~arrived_after, _PRIOR + arrived_after * on_arrival


def _blame(rows: Rows, odds: Floats, alike: Floats, is_old: NDArray[np.bool_]) -> Floats:
    """How surely the radio of each of `rows` is the source of another identity, from 0 to 1.

    While there are newcomers, `rows` must be everyone.
    """
    # A ghost has one radio. If it resembles identities that are known to differ, they share the
    # blame, and the better match takes more. So a ghost cannot smear a crowd.
    rivals = (alike[rows] < _KNOWN_TO_DIFFER).astype(np.float32) @ odds
    odds = odds[rows]
    chance = odds / (1 + odds + rivals)
    old = is_old.astype(np.float32)
    squared, new_matches = chance * chance, chance.dot(1 - old)
    matches = squared.dot(old)
    if (~is_old).any():
        # Newcomers scattered over every level match everyone, so a drone must stand out.
        ordered = np.sort(new_matches[is_old])
        typical = ordered[(len(ordered) - 1) // 2] if len(ordered) > 2 else 0
        standing_out = np.square(share(new_matches / (_STANDS_OUT * typical + 1e-9)))
        matches += standing_out * squared.dot(1 - old)
    # The ghosts of one radio are not independent witnesses, so they are averaged and not added.
    blame: Floats = matches / (chance.dot(old) + new_matches + _BENEFIT_OF_DOUBT)
    return blame
