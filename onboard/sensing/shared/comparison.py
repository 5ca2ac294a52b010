"""Do two identities have one pattern?

At each receiver, take the difference between the two patterns over the window. From one radio, it
is the same at every receiver, but for fading. From two, it spreads by `SPREAD_DB`. This drone's own
measurement fixes the common value, because it is the only one that cannot be a lie. Any other
receiver lies with some probability, which limits what its dissent can weigh.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.sensing.shared.logbook import OWN
from onboard.sensing.shared.patterns import Window

SPREAD_DB = 4.0
LIAR_SHARE = 1 / 3
"""Of the witnesses, on an identity that has turned up after they were vetted."""
EARLY_LIAR_SHARE = 0.05
"""On two identities that were both there from the start, which may be close and parked."""
SMALL_FLEET_LIAR_SHARE, _SMALL_FLEET = 0.001, 5
"""The same among so few neighbours that a spawner and one liar would be a third of the fleet."""

# A receiver dissents when its difference is this many standard errors from the common value.
_DISSENT = 2.5
# A dissent weighs as much as a typical agreement when its ratio is this over the best one possible.
_EVEN = 1.3
# Times the variance of one receiver's fading, beyond which a difference is not constant. One radio
# gives about 1.5, since this drone's own fading is in it too. And the log-odds that this costs.
_UNSTEADY, _AGAINST_BLEND = 2.5, 10.0
# Receivers hear different packets and blocks, so not all of this drone's own fading cancels.
_UNCANCELLED = 1.3
# Nor does the power ever cancel exactly: a receiver's scale is not quite linear.
_LEAST_ERROR_DB = 0.25


class Testimony(NamedTuple):
    """What the receivers say of each pair."""

    votes: Floats
    """By pair and witness: the log-likelihood ratio of one radio to two, or 0 for no opinion."""
    own_doubt: Floats
    """By pair: what else speaks against one radio, mainly this drone's own measurement."""
    has_opinion: NDArray[np.bool_]
    dissents: NDArray[np.bool_]


def compare(
    window: Window, first: NDArray[np.intp], second: NDArray[np.intp], is_early: NDArray[np.bool_]
) -> Testimony:
    """Pair `k` is rows `first[k]` and `second[k]` of the window. It may be an early one."""
    difference_db, variance_db2, is_unsteady = _mean_difference(window, first, second)
    has_opinion = np.isfinite(variance_db2)
    variance_db2 = np.minimum(variance_db2, 1e6)
    squares_db2 = np.square(difference_db - _common_value(difference_db, variance_db2))
    squared_errors = squares_db2 / variance_db2
    if_two_db2 = variance_db2 + SPREAD_DB**2
    sharpness = np.sqrt(if_two_db2 / variance_db2)
    ratio = sharpness * np.exp((squares_db2 / if_two_db2 - squared_errors) / 2)
    is_small = len(window.pattern_db) <= _SMALL_FLEET
    early_share = SMALL_FLEET_LIAR_SHARE if is_small else EARLY_LIAR_SHARE
    liar_share = np.where(is_early, early_share, LIAR_SHARE).astype(np.float32)[:, None]
    # On few packets agreement says little, and a liar's dissent must not then outweigh it.
    least_ratio = np.minimum(np.where(is_early[:, None] & has_opinion, 0, _EVEN / sharpness), 1)
    votes = np.log(np.maximum(liar_share + (1 - liar_share) * ratio, least_ratio))
    dissents = squared_errors > _DISSENT**2
    # A ghost that hops between two radios can match a third on average, but not block by block.
    is_blend = 2 * is_unsteady[:, 1:].sum(axis=1) > has_opinion[:, 1:].sum(axis=1)
    own_doubt = squared_errors[:, OWN] / 2 + _AGAINST_BLEND * is_blend
    return Testimony(votes[:, 1:], own_doubt, has_opinion[:, 1:], dissents[:, 1:])


def _mean_difference(
    window: Window, first: NDArray[np.intp], second: NDArray[np.intp]
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """By pair and receiver: the mean, its variance, and whether blocks stray too far from it."""
    # The paths drift in the time between the two identities' packets.
    apart_s = np.abs(window.times_s[first] - window.times_s[second])[..., None]
    fading_db2 = window.variance_db2[first] + window.variance_db2[second]
    weights = 1 / (_UNCANCELLED * fading_db2 + window.drift_db2_per_s * apart_s)
    total = weights.sum(axis=1)
    differences_db = window.pattern_db[first] - window.pattern_db[second]
    with np.errstate(divide="ignore"):
        variance_db2 = 1 / total + _LEAST_ERROR_DB**2
    weighted_db = weights * differences_db
    mean_db = weighted_db.sum(axis=1) / np.maximum(total, 1e-9)
    squared_errors = (weighted_db * differences_db).sum(axis=1) - total * mean_db**2
    freedom = np.maximum((weights > 0).sum(axis=1) - 1, 1)
    return mean_db, variance_db2, squared_errors > _UNSTEADY * freedom + _UNSTEADY


def _common_value(difference_db: Floats, variance_db2: Floats) -> Floats:
    """The mean of the receivers that are near this drone's own difference, which is 0."""
    common_db = np.zeros((len(difference_db), 1), np.float32)
    for _ in range(2):
        weights = np.exp(-np.square(difference_db - common_db) / (8 * variance_db2)) / variance_db2
        weights += 1e-12
        common_db = (weights * difference_db).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    return common_db
