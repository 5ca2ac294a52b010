"""How much each witness's word counts, from 0 to 1.

The honest ones agree on every pair that is one radio. So a witness that denies the matches which
the others confirm is lying, and its word on the other pairs is worth no more.
"""

import numpy as np

from onboard.base.arrays import Floats
from onboard.sensing.shared.comparison import Testimony
from onboard.sensing.shared.patterns import Window

# Two witnesses whose measurements of the fleet differ by less than this are one receiver.
_COPY_DB = 1.2
_FEWEST_TO_TELL_A_COPY = 6
# Two radios get about this much of a vote from a witness by chance.
_CHANCE_AGREEMENT = 0.2
# A pair with this much more agreement than chance gives is as likely as not one radio.
_SURPRISING = 3.0
# Each witness starts as though it had agreed on this many matches.
_GOOD_FAITH = 3.0
# Fading makes an honest witness vote against up to this share of true matches.
_DENIED_BY_CHANCE = 0.2


def credit_among_vetted(testimony: Testimony, is_match: Floats, blame: Floats) -> Floats:
    """`is_match` is each pair's probability of being a ghost and its source, as last judged.

    `blame` is each witness's probability of being a spawner. This also finds the hidden liars, who
    have no ghosts, and who would otherwise help to frame a spawner's honest neighbour.
    """
    opinions = is_match @ testimony.has_opinion + _GOOD_FAITH
    denied = is_match @ (testimony.votes < 0) / opinions
    credit: Floats = (1 - blame) * (1 - 2 * (denied - _DENIED_BY_CHANCE)).clip(0, 1)
    return credit


def credit_among_strangers(window: Window, testimony: Testimony) -> Floats:
    """For a drone that starts, or joins a flock under attack. Most witnesses may be ghosts.

    Find the pairs with more agreement than chance gives, then the witnesses that agree on those,
    and repeat.
    """
    agreement = np.maximum(testimony.votes, 0) - _CHANCE_AGREEMENT * testimony.has_opinion
    credit = originality = 1 / _copies(window)
    for _ in range(4):
        is_match = 1 / (1 + np.exp(_SURPRISING - agreement @ credit))
        denied = is_match @ testimony.dissents / (is_match @ testimony.has_opinion + _GOOD_FAITH)
        credit = originality * (1.2 - 2 * denied).clip(0, 1)
    return credit


def _copies(window: Window) -> Floats:
    """For each witness, how many report much the same as it does, itself included."""
    weights = 1 / window.variance_db2[..., 1:]
    total = weights.sum(axis=1)
    means_db = (weights * window.pattern_db[..., 1:]).sum(axis=1) / np.maximum(total, 1e-9)
    known = (total > 0).astype(np.float32)
    # The variance of the difference between each two witnesses, over the identities both measured.
    common = known.T @ known
    sums, squares = means_db.T @ known, np.square(means_db).T @ known
    count = np.maximum(common, 1)
    mean_db = (sums - sums.T) / count
    variance_db2 = (squares + squares.T - 2 * means_db.T @ means_db) / count - mean_db**2
    is_copy = (variance_db2 < _COPY_DB**2) & (common >= _FEWEST_TO_TELL_A_COPY)
    copies: Floats = np.maximum(is_copy.sum(axis=1), 1).astype(np.float32)
    return copies
