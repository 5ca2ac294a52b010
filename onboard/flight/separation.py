"""Keeps clear of everything that might be a real aircraft, trusted or not.

Any claim can be a lie, so each gets a budget: metres of dodging, refilled slowly. A drone that
was once vetted is known to be a real body and has a budget of its own. All claims that were
never vetted share one small budget, and only the most urgent is dodged, so a hundred ghosts do
no more than one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.flight.settings import FlockSettings
from onboard.geo import ZERO, Vector, capped, moved


class Allowance(NamedTuple):
    burst_m: float
    sustained_mps: float


BODY = Allowance(burst_m=5.0, sustained_mps=1.0)
UNVETTED = Allowance(burst_m=1.5, sustained_mps=0.2)

_HORIZON_S = 3.0
# About how long a PX4 multicopter takes to follow a change of setpoint.
_RESPONSE_S = 0.7
_BRAKING_PER_S = 1.5
# Altitudes disagree between vehicles, so a vertical gap counts for less.
_VERTICAL_WORTH = 0.6
_SCALE = np.array([1.0, 1.0, _VERTICAL_WORTH])
# Of a sidestep, this share is added vertically.
_CLIMB_SHARE = 0.4
# A rejected drone cannot be counted on for its half of a dodge.
_REJECTED_BERTH = 1.3
_MOST_BODIES = 4
_UNVETTED_KEY = 0


class Claims(NamedTuple):
    """Everything that claims to be in the air, relative to this drone."""

    ids: NDArray[np.intp]
    """Each has a dodging budget of its own, if it is a body."""
    offsets_ned_m: NDArray[np.float64]
    velocities_ned_mps: NDArray[np.float64]
    trusted: NDArray[np.bool_]
    bodies: NDArray[np.bool_]
    """Known to be real: trusted now, long trusted earlier, or on the roster."""
    rejected: NDArray[np.bool_]
    """Bodies that vetting has turned down, as opposed to those that are impersonated."""


class _Threat(NamedTuple):
    identity: int
    offset_m: Vector
    velocity_mps: Vector
    miss_m: Vector
    """Where it will be, seen from here, when it is closest."""
    closest_s: float
    radius_m: float


@dataclass(slots=True)
class _Budget:
    left_m: float
    time_s: float


class Separation:
    def __init__(self, own_id: int, settings: FlockSettings, round_s: float) -> None:
        self._own_id = own_id
        self._radius_m = settings.separation_m
        # It has lost its Reynolds term, so it can be given that much more within the same bound.
        self._rejected = Allowance(BODY.burst_m, BODY.sustained_mps + settings.max_push_mps)
        self._round_s = round_s
        self._budgets: dict[int, _Budget] = {}

    def apply(self, time_s: float, wanted: Vector, actual: Vector, claims: Claims) -> Vector:
        """`wanted`, corrected. `actual` is the velocity that the drone has now."""
        # The drone is somewhere between what it does and what it is about to be told.
        expected = moved(moved(ZERO, wanted, 0.5), actual, 0.5)
        offsets = claims.offsets_ned_m * _SCALE
        approach = (expected - claims.velocities_ned_mps) * _SCALE
        along = np.vecdot(offsets, approach) / (np.vecdot(approach, approach) + 1e-6)
        closest_s = np.minimum(np.maximum(along, 0.0), _HORIZON_S)
        misses = offsets - approach * closest_s[:, None]
        radii_m = np.where(claims.bodies & ~claims.trusted, _REJECTED_BERTH, 1) * self._radius_m
        threats = (np.vecdot(misses, misses) < radii_m**2).nonzero()[0]
        if not threats.size:
            return wanted

        threats = threats[np.vecdot(offsets, offsets)[threats].argsort(kind="stable")]
        trusted, bodies = claims.trusted[threats], claims.bodies[threats]
        # The last correction prevails, so the surest and nearest threat goes last.
        chosen = [
            *threats[trusted][:_MOST_BODIES],
            *threats[bodies & ~trusted][:_MOST_BODIES],
            *threats[~bodies][:1],
        ]
        for index in reversed(chosen):
            identity = int(claims.ids[index])
            threat = _Threat(
                identity,
                _vector(offsets[index]),
                _vector(claims.velocities_ned_mps[index]),
                _vector(misses[index]),
                closest_s.item(index),
                radii_m.item(index),
            )
            dodge = _sidestep(self._own_id, threat)
            dodge = moved(dodge, _brake(threat, moved(wanted, dodge, 1), actual), 1)
            if not claims.bodies[index]:
                payer, allowance = _UNVETTED_KEY, UNVETTED
            else:
                payer, allowance = identity, self._rejected if claims.rejected[index] else BODY
            wanted = moved(wanted, self._afford(time_s, payer, allowance, dodge), 1)
        return wanted

    def _afford(self, time_s: float, payer: int, allowance: Allowance, dodge: Vector) -> Vector:
        budget = self._budgets.setdefault(payer, _Budget(allowance.burst_m, time_s))
        refill_m = allowance.sustained_mps * max(time_s - budget.time_s, 0)
        budget.left_m, budget.time_s = min(budget.left_m + refill_m, allowance.burst_m), time_s
        dodge = capped(dodge, budget.left_m / self._round_s)
        budget.left_m = max(budget.left_m - math.hypot(*dodge) * self._round_s, 0)
        return dodge


def _sidestep(own_id: int, threat: _Threat) -> Vector:
    """Widen the predicted miss to the threat's radius, by the time it happens."""
    identity, offset, _, miss, closest_s, radius_m = threat
    speed = (radius_m - math.hypot(*miss)) / max(closest_s / 2, _RESPONSE_S)
    north, east = -miss[0], -miss[1]
    if math.hypot(north, east) < 0.1 * radius_m:
        # Dead ahead: both turn right, as aircraft do.
        north, east = -offset[1], offset[0]
    if math.hypot(north, east) < 1e-3:
        north, east = math.cos(own_id), math.sin(own_id)
    level = abs(offset[2]) < 0.1 * radius_m
    climbs = own_id < identity if level else offset[2] > 0
    across = speed / math.hypot(north, east)
    return north * across, east * across, speed * _CLIMB_SHARE * (-1 if climbs else 1)


def _brake(threat: _Threat, wanted: Vector, actual: Vector) -> Vector:
    """Cancel the closing speed that the remaining gap cannot absorb."""
    distance_m = math.hypot(*threat.offset_m)
    if distance_m < 1e-3:
        return ZERO
    towards = moved(ZERO, threat.offset_m, 1 / distance_m)
    closing_mps = max(_dot(towards, moved(actual, threat.velocity_mps, -1)), 0)
    gap_m = max(distance_m - threat.radius_m - _RESPONSE_S * closing_mps, 0)
    excess_mps = _dot(towards, moved(wanted, threat.velocity_mps, -1)) - _BRAKING_PER_S * gap_m
    return moved(ZERO, towards, -max(excess_mps, 0))


def _vector(row: NDArray[np.float64]) -> Vector:
    return row.item(0), row.item(1), row.item(2)


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
