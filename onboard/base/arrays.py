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


def median(values: Floats, axis: int) -> Floats:
    """Of the values that are not NaN, keeping the axis. `np.nanmedian` is ten times as slow."""
    ordered = np.sort(values, axis)
    count = (values == values).sum(axis, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    middle: Floats = (lower + np.take_along_axis(ordered, count // 2 * (count > 1), axis)) / 2
    return middle
