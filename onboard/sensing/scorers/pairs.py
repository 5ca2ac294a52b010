"""From the evidence that two identities share a radio, to X for each identity.

A matcher gives the odds that each two identities are one radio. Each identity then gets

    X = (1 + clearance) / 2 × innocence

Clearance rises from 0 to 1 as even its best match becomes unlikely, which takes X from "no telling"
to "genuine". Innocence falls from 1 to 0 with its blame, the probability that its radio also sends
another identity. Only blame is weighed by the low prior odds of a shared radio, so a weak match
keeps an identity waiting, and only a strong one accuses it.
"""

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

TINY = 1e-9
"""Added to a divisor that may be zero."""

# Clearance is one half when an identity's best match has these odds.
_CLEAR_ODDS = math.exp(-1.5)
# X starts to fall at the first of these blames, and is 0 from the second.
_BLAMELESS, _GUILTY = 0.3, 0.5
# The prior odds that two identities share a radio. They are low because two honest radios can look
# alike for seconds.
_PRIOR = math.exp(-7)
# Below these log-odds, two identities are taken to be two radios.
_KNOWN_TO_DIFFER = -3
# Added to the total weight of an identity's matches, so that a few weak ones give little blame.
_BENEFIT_OF_DOUBT = 0.5

# An identity is new for this long after it is first measured. It has arrived after an older one if
# that came at least `_SENIORITY_S` before it.
_ARRIVAL_S, _SENIORITY_S = 4.0, 1.0
# The prior odds for an identity and a new one that arrived after it. They are far higher, because
# an honest arrival seldom happens to match a drone that is already there.
_PRIOR_ON_ARRIVAL = math.exp(-1)
# Two new identities that match with these odds count as half a twin of each other.
_TWIN_ODDS = math.exp(1.5)
# Matches with new identities count in full from this many times those of the median older one.
_STANDS_OUT = 3.0
# An unproven identity that came late is held at X = 0.5 for no longer than this.
_LONGEST_HOLD_S = 20.0


class Evidence(NamedTuple):
    alike: Floats
    """`alike[i, j]` is the log-odds that `i`'s signal comes from `j`'s radio."""
    unproven: NDArray[np.bool_] | None = None
    """Identities that differ from others only in ways that a sender can choose, such as power."""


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
    any_new = is_new.any()
    doubts, prior = _allow_for_arrivals(odds, age_s, is_new) if any_new else (odds, _PRIOR)
    clearance = 1 / (1 + np.square(doubts.max(axis=1) / _CLEAR_ODDS))
    if evidence.unproven is not None and evidence.unproven.any():
        # Only one that came well after the oldest is held, so a fleet's own start is not delayed.
        clearance[evidence.unproven & (age_s < min(_LONGEST_HOLD_S, age_s.max() - _ARRIVAL_S))] = 0
    scores: Floats = 0.5 + 0.5 * clearance

    odds = odds * prior
    # Blame takes a matrix product, so it is computed only where it can lower X. It never exceeds
    # an identity's highest odds.
    suspects = (odds.max(axis=1) > _BLAMELESS).nonzero()[0]
    if len(suspects):
        rows = np.arange(len(odds)) if any_new else suspects
        blame = _blame(rows, odds, evidence.alike, ~is_new)
        scores[rows] *= share((_GUILTY - blame) / (_GUILTY - _BLAMELESS))
    return scores


def _allow_for_arrivals(
    odds: Floats, age_s: NDArray[np.float64], is_new: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """For each pair, the odds that count against clearance, and the prior odds of one radio."""
    arrived_after = is_new & ~is_new[:, None] & (age_s < age_s[:, None] - _SENIORITY_S)
    # Ghosts come in batches, so the prior rises with the number of new identities that one matches.
    twins = (odds / (odds + _TWIN_ODDS)) @ is_new.astype(np.float32)
    on_arrival = _PRIOR_ON_ARRIVAL * (1 + twins / 2) ** 2
    # A match with a later arrival costs the older identity no clearance. Otherwise a stream of new
    # identities could keep it waiting for ever.
    return odds * ~arrived_after, _PRIOR + arrived_after * on_arrival


def _blame(rows: Rows, odds: Floats, alike: Floats, is_old: NDArray[np.bool_]) -> Floats:
    """How surely the radio of each of `rows` is the source of another identity, from 0 to 1.

    With p the probability of each match, it is Σp² / (Σp + `_BENEFIT_OF_DOUBT`): the mean of p,
    weighted by p. It is a mean and not a sum because one radio's ghosts are not independent
    evidence. While any identity is new, `rows` must be everyone.
    """
    # A ghost has only one radio. If it matches several identities that are known to differ, they
    # divide the probability by their odds. So one ghost cannot get a whole crowd blamed.
    rivals = (alike[rows] < _KNOWN_TO_DIFFER).astype(np.float32) @ odds
    odds = odds[rows]
    chance = odds / (1 + odds + rivals)
    old, new = is_old.astype(np.float32), (~is_old).astype(np.float32)
    squared, new_matches = np.square(chance), chance @ new
    matches = squared @ old
    if not is_old.all():
        # New ghosts that are spread over all levels match every honest drone. So matches with new
        # identities count only as far as a drone has more of them than the median drone.
        ordered = np.sort(new_matches[is_old])
        typical = ordered[(len(ordered) - 1) // 2] if len(ordered) > 2 else 0
        standing_out = np.square(share(new_matches / (_STANDS_OUT * typical + TINY)))
        matches += standing_out * (squared @ new)
    blame: Floats = matches / (chance @ old + new_matches + _BENEFIT_OF_DOUBT)
    return blame
