"""The voting step of each defence.

`votes[k, j]` is what identity `voters[k]` reports about identity `j`: positive for genuine,
negative for fake, and 0 for no opinion. A drone passes its own evidence as a vector. A study
passes a row for each observer, and may stack trials on further leading axes.

Colluders send one vector between them. To save repeating it, `voters` may be longer than `votes`:
the voters past the end all sent the last row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats, share

MAX_LEVEL = 7
"""Evidence saturates here, so a long clean record cannot slow detection. It fits four bits."""

# A robot's own typical evidence counts as this many voters. It is the one opinion that cannot be
# a lie, so it must break an even split, yet a few honest neighbours must be able to correct it.
_OWN_VOTES = 2.0
# A voter's standing is this robot's own evidence on it, and is full from this share of the typical
# evidence. If honest voters started below full weight, liars could vote each other above them.
_FULL_STANDING = 0.4
# A voter's credibility is full from this share of the standard, which is the voters' mean agreement
# with this robot, and is 0 below half of that. Honest voters err too, so a stricter share would
# favour liars who know the truth.
_CREDIBLE = 0.8
# The standard is never lower than this, or liars who agree only with each other could set it.
_LEAST_STANDARD = 0.5
# A voter that this robot doubts gets full weight if it leads the first count by this share of all
# the votes.
_CLEAR_LEAD = 0.7
_TINY = 1e-6


class CrowdVote(NamedTuple):
    margin: Floats
    """For each identity, own evidence plus the votes, in the evidence's unit. Trust if above 0."""
    weights: Floats
    """How much each voter counted, from 0 to 1."""


def majority_vote(
    interim: NDArray[np.int8], voters: NDArray[np.intp], votes: NDArray[np.int8]
) -> NDArray[np.bool_]:
    """Line 5 of Algorithm 1: the majority of this robot and those it trusts. Ties mean trust."""
    counted = (interim.take(voters, -1) > 0).astype(np.float32)
    return _tally(counted, np.sign(votes).astype(np.float32)) + np.sign(interim) >= 0


def crowd_vote(
    own: Floats,
    voters: NDArray[np.intp],
    votes: NDArray[np.int8],
    heard: NDArray[np.bool_] | None = None,
) -> CrowdVote:
    """Count the votes three times, choosing the voters better each time.

    `own[j]` is the sum of 2X − 1 over this robot's observations of `j`. Only a vote's sign counts,
    since a liar can always claim to be sure. `heard` marks the voters in range of each observer,
    where that is not all of them.
    """
    if not len(voters):
        return CrowdVote(own, own[..., :0])
    strength = np.abs(own)
    typical = _total(strength) / (_total(np.sign(strength)) + _TINY) + _TINY
    signs = np.sign(votes).astype(np.float32)
    agreement = _agreement(own, signs, typical)
    one_vote = typical / _OWN_VOTES
    seen = own.take(voters, -1) / one_vote

    # The first count weighs each voter by how well this robot's own radio supports it.
    standing = np.square(share(seen / (_OWN_VOTES * _FULL_STANDING)))
    credibility = _credibility(agreement, standing)
    if heard is not None:
        credibility *= heard
    weights = standing * credibility
    lead = seen + _tally(weights, signs).take(voters, -1)
    # The second drops the voters that the first rejected, and adds those that it clearly supported.
    # No other voter loses weight, or liars could take over by accusing every honest voter a little.
    support = np.square(share(lead / ((_total(weights) + 1) * _CLEAR_LEAD)))
    weights = np.maximum(standing * np.sign(lead), support) * credibility
    lead = seen + _tally(weights, signs).take(voters, -1)
    # In the third, each voter that won the second has one vote, scaled by its credibility. With
    # perfect evidence any honest majority wins it.
    weights = credibility * (lead > 0)
    return CrowdVote(own + one_vote * _tally(weights, signs), weights)


def _agreement(own: Floats, signs: Floats, typical: Floats) -> Floats:
    """For each vector, how far those it vouches for overlap those that `own` supports, 0 to 1.

    It is the evidence on the identities that both call genuine, over that on those that either
    does. Identities that both reject do not count, or a liar could gain agreement by adding ghosts.
    """
    vouches = np.maximum(signs, 0).mT
    supported = np.maximum(own, 0)
    # Adding `typical` to both sums counts one imaginary identity that the two agree on, so that a
    # voter with few common neighbours is not judged on chance.
    both = supported @ vouches + typical
    either = supported @ np.abs(signs).mT + (supported - own) @ vouches + typical
    overlap: Floats = both / either
    return overlap


def _credibility(agreement: Floats, standing: Floats) -> Floats:
    """From 0 to 1, by how each voter's agreement compares with the weighted mean of all of them.

    How well an honest voter should agree depends on ε, which is unknown. The mean stands in for it.
    """
    if standing.shape[-1] > agreement.shape[-1]:
        agreement = agreement.take(np.arange(standing.shape[-1]), -1, mode="clip")
    weighted = standing * agreement
    standard = _total(weighted * agreement) / (_total(weighted) + _TINY)
    return share(agreement / (np.maximum(standard, _LEAST_STANDARD) * (_CREDIBLE / 2)) - 1)


def _tally(weights: Floats, signs: Floats) -> Floats:
    """The weighted sum of the votes on each identity. Colluders add their weights to one row."""
    rows = signs.shape[-2]
    if weights.shape[-1] > rows:
        weights = np.add.reduceat(weights, np.arange(rows), axis=-1)
    tally: Floats = weights @ signs
    return tally


def _total(values: Floats) -> Floats:
    # A scalar for one observer, because scalar arithmetic is much faster in the flight loop.
    total: Floats = values.sum(-1, keepdims=True) if values.ndim > 1 else np.add.reduce(values)
    return total
