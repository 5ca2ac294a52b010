"""Keeps clear of everything that might be a real aircraft, trusted or not.

Any claim can be a lie, so each gets a budget: metres of dodging, refilled slowly. A drone that
was once vetted is known to be a real body and has a budget of its own. All claims that were
never vetted share one small budget, and only the most urgent is dodged, so a hundred ghosts do
no more than one.
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from onboard.base.geo import ZERO, Vector, capped, moved
from onboard.settings.flight import FlockSettings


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
# Of a sidestep, this share is added vertically.
_CLIMB_SHARE = 0.4
# A rejected drone cannot be counted on for its half of a dodge.
_REJECTED_BERTH = 1.3
_MOST_BODIES = 4
_UNVETTED_KEY = 0


class Claims(NamedTuple):
    """Everything that claims to be in the air."""

    motions: Mapping[int, tuple[Vector, Vector]]
    """Each claim's offset from this drone, and its velocity."""
    trusted: Container[int] = ()
    bodies: Container[int] = ()
    """Known to be real: trusted now, long trusted earlier, or on the roster."""
    rejected: Container[int] = ()
    """Bodies that vetting has turned down, as opposed to those that are impersonated."""


class _Threat(NamedTuple):
    """Its vertical lengths are scaled by `_VERTICAL_WORTH`."""

    key: int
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
        threats = self._threats(moved(moved(ZERO, wanted, 0.5), actual, 0.5), claims)
        # The last correction prevails, so the surest and nearest threat goes last.
        for threat in reversed(_most_urgent(threats, claims)):
            key, dodge = threat.key, _sidestep(self._own_id, threat)
            dodge = moved(dodge, _brake(threat, moved(wanted, dodge, 1), actual), 1)
            if key not in claims.bodies:
                payer, allowance = _UNVETTED_KEY, UNVETTED
            else:
                payer, allowance = key, self._rejected if key in claims.rejected else BODY
            wanted = moved(wanted, self._afford(time_s, payer, allowance, dodge), 1)
        return wanted

    def _threats(self, velocity_ned_mps: Vector, claims: Claims) -> list[_Threat]:
        """The claims that would come too close within the horizon, at this velocity."""
        threats = []
        (own_vx, own_vy, own_vz), (motions, trusted, bodies, _) = velocity_ned_mps, claims
        near_m, wide_m = self._radius_m, self._radius_m * _REJECTED_BERTH
        for key, ((x, y, z), velocity) in motions.items():
            vx, vy, vz = velocity
            vx, vy, vz = own_vx - vx, own_vy - vy, (own_vz - vz) * _VERTICAL_WORTH
            z *= _VERTICAL_WORTH
            along_s = (x * vx + y * vy + z * vz) / (vx * vx + vy * vy + vz * vz + 1e-6)
            closest_s = 0.0 if along_s < 0.0 else _HORIZON_S if along_s > _HORIZON_S else along_s
            miss = (x - vx * closest_s, y - vy * closest_s, z - vz * closest_s)
            radius_m = wide_m if key not in trusted and key in bodies else near_m
            if math.hypot(*miss) < radius_m:
                threats.append(_Threat(key, (x, y, z), velocity, miss, closest_s, radius_m))
        return threats

    def _afford(self, time_s: float, payer: int, allowance: Allowance, dodge: Vector) -> Vector:
        budget = self._budgets.setdefault(payer, _Budget(allowance.burst_m, time_s))
        refill_m = allowance.sustained_mps * max(time_s - budget.time_s, 0)
        budget.left_m, budget.time_s = min(budget.left_m + refill_m, allowance.burst_m), time_s
        dodge = capped(dodge, budget.left_m / self._round_s)
        budget.left_m = max(budget.left_m - math.hypot(*dodge) * self._round_s, 0)
        return dodge


def _most_urgent(threats: list[_Threat], claims: Claims) -> list[_Threat]:
    """The nearest of the trusted, then of the other bodies, then of those never vetted."""
    trusted: list[_Threat] = []
    bodies: list[_Threat] = []
    unvetted: list[_Threat] = []
    for threat in sorted(threats, key=lambda threat: math.hypot(*threat.offset_m)):
        if threat.key in claims.trusted:
            trusted.append(threat)
        else:
            (bodies if threat.key in claims.bodies else unvetted).append(threat)
    return trusted[:_MOST_BODIES] + bodies[:_MOST_BODIES] + unvetted[:1]


def _sidestep(own_id: int, threat: _Threat) -> Vector:
    """Widen the predicted miss to the threat's radius, by the time it happens."""
    key, offset, _, miss, closest_s, radius_m = threat
    speed = (radius_m - math.hypot(*miss)) / max(closest_s / 2, _RESPONSE_S)
    north, east = -miss[0], -miss[1]
    if math.hypot(north, east) < 0.1 * radius_m:
        # Dead ahead: both turn right, as aircraft do.
        north, east = -offset[1], offset[0]
    if math.hypot(north, east) < 1e-3:
        north, east = math.cos(own_id), math.sin(own_id)
    level = abs(offset[2]) < 0.1 * radius_m
    climbs = own_id < key if level else offset[2] > 0
    across = speed / math.hypot(north, east)
    return north * across, east * across, speed * _CLIMB_SHARE * (-1 if climbs else 1)


def _brake(threat: _Threat, wanted: Vector, actual: Vector) -> Vector:
    """Cancel the closing speed that the remaining gap cannot absorb."""
    distance_m, velocity = math.hypot(*threat.offset_m), threat.velocity_mps
    if distance_m < 1e-3:
        return ZERO
    towards = moved(ZERO, threat.offset_m, 1 / distance_m)
    closing_mps = max(_dot(towards, moved(actual, velocity, -1)), 0)
    gap_m = max(distance_m - threat.radius_m - _RESPONSE_S * closing_mps, 0)
    excess_mps = _dot(towards, moved(wanted, velocity, -1)) - _BRAKING_PER_S * gap_m
    return moved(ZERO, towards, -max(excess_mps, 0))


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
