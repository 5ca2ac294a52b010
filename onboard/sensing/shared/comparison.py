"""Do two identities have one pattern? Each witness's log-likelihood ratio of one radio to two.

Take the difference between the two patterns at a witness, over the window. From one radio it is
only noise. From two it spreads by `SPREAD_DB`. Every pattern is relative to this drone's own
measurement, which is the only one that cannot be a lie.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.sensing.shared.logbook import ZERO_DBM
from onboard.sensing.shared.patterns import Window

SPREAD_DB = 4.0
"""How much two radios' patterns differ at a witness: a standard deviation."""

# Even on a quiet link, levels come in whole dB.
_LEAST_ERROR_DB = 0.4
# Real receivers report only 0.7 to 1 dB for each dB of a strong signal. So where two identities
# differ in power, a witness whose response is not this drone's errs by this share of that.
_STRONG_DBM, _RESPONSE_ERROR = -55, 0.1
# This drone's own noise is in every difference. It is between these shares of the least variance.
_LEAST_OWN, _MOST_OWN = 0.3, 0.6
# The standard deviation of the log of the ratio of two links' scatter, and the most that one
# witness's scatter can say.
_SCATTER_SPREAD, _MOST_BLEND = 0.6, 2.0
# What it says against one radio that a witness hears only one of the two.
_ABSENCE = np.float32(2)


class Testimony(NamedTuple):
    """By pair and witness. The ratios are 0 where the witness did not measure both identities."""

    ratios: Floats
    """The log-likelihood ratio of one radio to two."""
    blends: Floats
    """The same, that the first only sometimes uses the second's radio, and then the reverse."""
    expected: Floats
    """What `ratios` would be on average from one radio."""
    has_opinion: NDArray[np.bool_]


def compare(window: Window, first: NDArray[np.intp], second: NDArray[np.intp]) -> Testimony:
    """Pair `k` is rows `first[k]` and `second[k]` of the window."""
    with np.errstate(divide="ignore"):
        block_db2 = window.noise_db2[:, None] / window.packets
    weights = 1 / (block_db2[first] + block_db2[second])
    total = weights.sum(axis=1)
    has_opinion = total > 0
    weights /= np.maximum(total, 1e-6)[:, None]
    difference_db = (weights * (window.pattern_db[first] - window.pattern_db[second])).sum(axis=1)
    louder_db = ((window.level_db[first] - window.level_db[second])[:, None] @ weights)[:, 0]
    variance_db2 = 1 / np.maximum(total, 1e-6) + _LEAST_ERROR_DB**2
    response_db2 = _RESPONSE_ERROR**2 * np.maximum(louder_db * (louder_db + difference_db), 0)
    loudest_db = (window.level_db[..., None] + np.maximum(window.pattern_db, 0)).max(axis=1)
    is_strong = loudest_db > _STRONG_DBM - ZERO_DBM
    response_db2 *= is_strong[first] | is_strong[second]

    least_db2 = variance_db2.min(axis=1, keepdims=True)
    own_db2, witness_db2 = _MOST_OWN * least_db2, variance_db2 - _LEAST_OWN * least_db2
    own_db = _own_error_db(difference_db, witness_db2, own_db2)
    ratios = _log_ratios(difference_db - own_db, witness_db2, response_db2)
    ratios -= own_db**2 / (2 * own_db2) / np.maximum(has_opinion.sum(axis=1, keepdims=True), 1)

    scatters_db2 = np.stack([window.scatter_db2[first], window.scatter_db2[second]])
    blends = _blend_ratios(
        np.maximum(difference_db**2 - variance_db2, 0), scatters_db2, has_opinion
    )
    expected = np.maximum(np.log1p(SPREAD_DB**2 / variance_db2) - 1, 0) / 2
    return Testimony(ratios * has_opinion, blends * has_opinion, expected, has_opinion)


def with_absences(
    testimony: Testimony, only_first: NDArray[np.bool_], only_second: NDArray[np.bool_]
) -> Testimony:
    """In a sparse fleet, few witnesses hear both of a pair. The others dissent, two by two.

    A sender can shrink its audience by lowering its power, but it cannot trade one for another. So
    a witness that hears only the first counts along with one that hears only the second.
    """
    ranks = only_first.cumsum(axis=1), only_second.cumsum(axis=1)
    couples = np.minimum(*ranks)[:, -1:]
    dissents = only_first & (ranks[0] <= couples) | only_second & (ranks[1] <= couples)
    return testimony._replace(
        ratios=np.where(dissents, -_ABSENCE, testimony.ratios),
        has_opinion=testimony.has_opinion | dissents,
    )


def _own_error_db(difference_db: Floats, variance_db2: Floats, own_db2: Floats) -> Floats:
    """What is common to the witnesses whose difference is near 0."""
    error_db = np.zeros_like(own_db2)
    for _ in range(2):
        weights = np.exp(-np.square(difference_db - error_db) / (8 * variance_db2)) / variance_db2
        total = weights.sum(axis=1, keepdims=True) + 1 / own_db2
        error_db = (weights * difference_db).sum(axis=1, keepdims=True) / total
    return error_db


def _log_ratios(difference_db: Floats, variance_db2: Floats, response_db2: Floats) -> Floats:
    """A witness is as likely as not to have this drone's response."""
    same_response, other_response, two_radios = (
        -(difference_db**2 / each_db2 + np.log(each_db2)) / 2
        for more_db2 in (0, response_db2, response_db2 + SPREAD_DB**2)
        for each_db2 in [variance_db2 + more_db2]
    )
    ratios: Floats = np.logaddexp(same_response, other_response) - np.log(np.float32(2))
    ratios -= two_radios
    return ratios


def _blend_ratios(
    squares_db2: Floats, scatters_db2: Floats, has_opinion: NDArray[np.bool_]
) -> Floats:
    """A ghost that hops between radios has a mean pattern that is none of theirs.

    But at each witness it scatters more than one of them, by the square of their difference. A link
    that is merely noisy does not. This drone's own link adds to the scatter at every witness, so
    what they have in common is left out.
    """
    found = np.log(scatters_db2 / scatters_db2[::-1])
    found -= np.where(has_opinion, found, 9).min(axis=2, keepdims=True).clip(min=0)
    predicted = np.log1p(squares_db2 / scatters_db2[::-1])
    ratios: Floats = predicted * (found - predicted / 2) / _SCATTER_SPREAD**2
    return ratios.clip(-_MOST_BLEND, _MOST_BLEND)
