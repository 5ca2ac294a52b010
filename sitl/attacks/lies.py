"""The lies that adversaries tell in their trust vectors."""

import numpy as np
from numpy.typing import NDArray

from sitl.scenario.attack import Lie


def false_vector(
    lie: Lie, honest: NDArray[np.bool_], detectable: NDArray[np.bool_], order: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Whom the adversaries vouch for. Identities in neither mask are hidden adversaries.

    They know the truth and they collude: `some` and `few` all pick the same identities, the first
    ones in `order`, which is a permutation of the indices.
    """
    if lie == "invert":
        return detectable.copy()
    if lie == "clique":
        return ~honest
    vouched = max(1, int(detectable.sum()) // 10) if lie == "some" else 1
    vector = ~detectable
    vector[order[detectable[order]][:vouched]] = True
    vector[order[honest[order]][: max(1, vouched // 10)]] = False
    return vector
