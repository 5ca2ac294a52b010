"""What the code on arrays has in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Single precision in flight, which halves the work on a large fleet's pairs."""


def share(values: Floats) -> Floats:
    """`values`, held between 0 and 1."""
    held: Floats = np.minimum(np.maximum(values, 0), 1)
    return held
