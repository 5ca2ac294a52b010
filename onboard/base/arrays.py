"""Arithmetic on arrays as small as a flock, where numpy's overhead is most of the cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Single precision in flight, which halves the work on a large fleet's pairs."""


def constant(value: float) -> Floats:
    """Converting a Python number for each operation would take as long as the operation."""
    return np.array(value, np.float32)


ZERO, HALF, ONE = constant(0), constant(0.5), constant(1)


def share(values: Floats) -> Floats:
    """`values`, held between 0 and 1."""
    held: Floats = np.minimum(np.maximum(values, ZERO), ONE)
    return held


def any_of(mask: NDArray[np.bool_]) -> bool:
    """Three times as fast as `mask.any()`."""
    return bool(np.count_nonzero(mask))
