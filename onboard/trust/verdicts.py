"""What a vetting rule is given, and what it answers."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Ballots(Protocol):
    """The neighbours' newest vectors. They are decoded only for the voters that are asked for."""

    def __call__(self, wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        """Those of `wanted` that have a current vector, and the vectors, indexed by system id."""


class Verdicts(NamedTuple):
    """Both arrays follow the order of the round's `ids`."""

    trusted: NDArray[np.bool_]
    levels: NDArray[np.int8]
    """The interim vector: this drone's own evidence, which it broadcasts."""
