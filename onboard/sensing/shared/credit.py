"""How far each witness is believed, from 0 to 1.

The honest ones agree on every pair that is one radio, so a witness that denies those matches is
lying. And the identities of one radio share one voice. That holds even for a drone that starts in
a flock under attack, where most of the witnesses are ghosts.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats, share
from onboard.sensing.shared.comparison import Testimony

DISSENT = -1.0
"""A witness whose log-likelihood ratio is below this denies a match."""

# Two radios get about this share of a match's evidence from a witness by chance.
_CHANCE_AGREEMENT = 0.25
# A pair with this much more agreement than chance gives is as likely as not one radio.
_SURPRISING = 3.0
# Each witness starts as though it had agreed on this many matches, since two honest drones can
# look alike. Its credit then falls to 0 across this span of the share that it denies.
_GOOD_FAITH, _HONEST, _LYING = 5.0, 0.2, 0.6


def credit(testimony: Testimony, is_party: NDArray[np.bool_]) -> Floats:
    """Find the pairs that witnesses agree on, then the witnesses that agree on those, and repeat.

    `is_party` says, by pair and witness, whether the witness is one of the two.
    """
    ratios, _, expected, has_opinion = testimony
    agreement = np.maximum(ratios, 0) - _CHANCE_AGREEMENT * expected
    believed: Floats = np.ones(ratios.shape[1], np.float32)
    for _ in range(4):
        is_match = 1 / (1 + np.exp(_SURPRISING - agreement @ believed))
        denied = is_match @ (ratios < DISSENT) / (is_match @ has_opinion + _GOOD_FAITH)
        believed = share((_LYING - denied) / (_LYING - _HONEST)) / np.maximum(
            is_match @ is_party, 1
        )
    return believed
