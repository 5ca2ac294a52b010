"""The guard: the setpoint nearest to the wish that meets every limit. It keeps no state."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from onboard.base.geo import ZERO, Vector, dot, moved, towards
from onboard.flight.limits import within_speed
from onboard.settings.flight import LimitSettings


class Rank(IntEnum):
    """When not all limits can be met, the last of these gives way first."""

    BODY = 0
    """Close on nobody, as seen from the flock. Keeping the flock's pace always meets these."""
    FENCE = 1
    STILL = 2
    """Stop short of a drone that stands still. Hovering always meets these and the fence's."""
    LEASH = 3
    """Stay near the goal, whatever is dodged."""
    DODGE = 4
    """Make way for a drone that comes too close. Only these can move a drone from its place."""


class Limit(NamedTuple):
    """The setpoint's component along `direction` may be `most_mps` at most."""

    rank: Rank
    direction: Vector
    most_mps: float


# The speed limit is a circle, which the solver takes as a polygon.
_SIDES = 16
_POLYGON = np.array(
    [(math.cos(math.tau * k / _SIDES), math.sin(math.tau * k / _SIDES), 0.0) for k in range(_SIDES)]
)
_NEAREST_POINT = np.eye(3)
_SOLVED, _SOFT = 1, 8
_ROUNDING_MPS = 1e-4


def guard(
    wish: Vector,
    limits: Sequence[Limit],
    previous: Vector,
    vehicle: LimitSettings,
    round_s: float,
    correction: Vector = ZERO,
) -> Vector:
    """The setpoint to send after `previous`. The vehicle's own limits never give way.

    `correction` only cancels a disturbance, so it is added to the wish and to every limit.
    """
    step_mps = vehicle.acceleration_mps2 * round_s
    wish = within_speed(vehicle, moved(wish, correction, 1) if math.isfinite(sum(wish)) else ZERO)
    wish = towards(previous, wish, step_mps)
    # A limit that no setpoint within reach could break need not be solved for.
    commanded = moved(previous, correction, -1)
    near = [
        Limit(rank, way, most_mps + dot(way, correction))
        for rank, way, most_mps in limits
        if dot(way, commanded) + 2 * step_mps > most_mps
    ]
    if all(dot(way, wish) <= most_mps for _, way, most_mps in near):
        return wish
    setpoint = _nearest(wish, near, previous, vehicle, step_mps)
    return towards(previous, within_speed(vehicle, setpoint), step_mps)


def _nearest(
    wish: Vector, limits: list[Limit], previous: Vector, vehicle: LimitSettings, step_mps: float
) -> Vector:
    """Each rank is met as nearly as those before it allow, and is then held to that."""
    limits.sort()
    fastest = (math.inf, math.inf, vehicle.climb_mps)
    rows = np.concatenate([_POLYGON, [limit.direction for limit in limits]])
    # The solver takes bounds on each axis first, and then one for each row.
    upper = np.array(
        [min(mps + step_mps, most) for mps, most in zip(previous, fastest, strict=True)]
        + [vehicle.speed_mps] * _SIDES
        + [max(most_mps, dot(way, previous) - step_mps) for _, way, most_mps in limits]
    )
    lower = np.full(len(upper), -math.inf)
    lower[:3] = [max(mps - step_mps, -most) for mps, most in zip(previous, fastest, strict=True)]

    def solve(hard: int, soft: int) -> NDArray[np.float64] | None:
        first, end = 3 + _SIDES + hard, 3 + _SIDES + hard + soft
        kinds = np.zeros(end, np.intc)
        kinds[first:] = _SOFT
        answer: NDArray[np.float64]
        answer, _, outcome, _ = daqp.solve(
            _NEAREST_POINT, -np.array(wish), rows[: end - 3], upper[:end], lower[:end], kinds
        )
        return answer if outcome >= _SOLVED else None

    best = solve(len(limits), 0)
    if best is None:
        best, held = np.array(previous), 0
        for rank in Rank:
            count = sum(limit.rank is rank for limit in limits)
            if count and (answer := solve(held, count)) is not None:
                best = answer
            held += count
            end = 3 + _SIDES + held
            upper[3:end] = np.maximum(upper[3:end], rows[: end - 3] @ best + _ROUNDING_MPS)
    north, east, down = best.tolist()
    return north, east, down
