"""Which claims do not fit the ranges, whatever a minority of the witnesses say?

A witness's *error* on a drone is its range less the distance between their two claims, in standard
deviations. For a true claim, the honest witnesses' squared errors add up as chi-squared. Fewer than
half of the witnesses lie, so the largest errors of that many are left out. What remains is no more
than honest witnesses alone would give, and so liars cannot raise the rate of false alarms.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats

FALSE_ALARM = 1e-3
"""The chance that a true claim fails one test, when as many witnesses lie as may."""
FEWEST_WITNESSES = 3
"""With fewer, one liar is not a minority."""

_NORMAL_LIMIT = NormalDist().inv_cdf(1 - FALSE_ALARM)


def misfits(errors: Floats, liars: int) -> Floats:
    """Each claim's misfit, which is over 1 if it is false, and NaN with too few witnesses.

    `errors[w, k]` is the error of drone `w` on drone `k`, or NaN. At least `liars` are left out,
    however few witnesses have reported. A false claim also spoils that drone's errors on everybody
    else. So the worst is set aside, and the rest are tested again.
    """
    squares = np.square(errors)
    found = _misfits(squares, liars)
    is_false = np.zeros(len(found), np.bool_)
    is_witness = np.isfinite(squares).any(axis=1)
    while (suspects := (found > 1) & is_witness & ~is_false).any():
        worst = np.where(suspects, found, 0).argmax()
        is_false[worst], squares[worst] = True, np.nan
        found = np.where(is_false, found, _misfits(squares, liars))
    return found


def _misfits(squares: Floats, liars: int) -> Floats:
    witnesses = np.isfinite(squares).sum(axis=0)
    kept = np.maximum(np.minimum(witnesses // 2 + 1, witnesses - liars), 1)
    totals = np.sort(squares, axis=0).cumsum(axis=0)[kept - 1, np.arange(len(kept))]
    return np.where(
        (witnesses >= FEWEST_WITNESSES) & (kept > 1), totals / _chi_squared_limit(kept), np.nan
    )


def _chi_squared_limit(freedom: NDArray[np.intp]) -> Floats:
    """Wilson and Hilferty's approximation."""
    variance = 2 / (9 * freedom)
    limit: Floats = freedom * (1 - variance + _NORMAL_LIMIT * np.sqrt(variance)) ** 3
    return limit
