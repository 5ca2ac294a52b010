"""Keeps clear of everything that might be a real aircraft, trusted or not.

Any claim can be a lie, so each gets a budget: metres of dodging, refilled slowly. A drone that
was once vetted is known to be a real body and has a budget of its own. All claims that were
never vetted share one small budget, and only the most urgent is dodged, so a hundred ghosts do
no more than one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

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
# Of a sidestep, this share is added vertically.
_CLIMB_SHARE = 0.4
# A rejected drone cannot be counted on for its half of a dodge.
_REJECTED_BERTH = 1.3
_MOST_BODIES = 4
_UNVETTED_KEY = 0


class Claim(NamedTuple):
    """Something that claims to be in the air."""

    key: int
    """Each has a dodging budget of its own, if it is a body."""
    offset_ned_m: Vector
    """From this drone."""
    velocity_ned_mps: Vector
    trusted: bool
    body: bool
    """Known to be real: trusted now, long trusted earlier, or on the roster."""
    rejected: bool
    """A body that vetting has turned down, as opposed to one that is impersonated."""


class _Threat(NamedTuple):
    """Its vertical lengths are scaled by `_VERTICAL_WORTH`."""

    claim: Claim
    distance_m: float
    offset_m: Vector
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

    def apply(
        self, time_s: float, wanted: Vector, actual: Vector, claims: Iterable[Claim]
    ) -> Vector:
        """`wanted`, corrected. `actual` is the velocity that the drone has now."""
        # The drone is somewhere between what it does and what it is about to be told.
        threats = self._threats(moved(moved(ZERO, wanted, 0.5), actual, 0.5), claims)
        # The last correction prevails, so the surest and nearest threat goes last.
        for threat in reversed(_most_urgent(threats)):
            claim, dodge = threat.claim, _sidestep(self._own_id, threat)
            dodge = moved(dodge, _brake(threat, moved(wanted, dodge, 1), actual), 1)
            if not claim.body:
                payer, allowance = _UNVETTED_KEY, UNVETTED
            else:
                payer, allowance = claim.key, self._rejected if claim.rejected else BODY
            wanted = moved(wanted, self._afford(time_s, payer, allowance, dodge), 1)
        return wanted

    def _threats(self, velocity_ned_mps: Vector, claims: Iterable[Claim]) -> list[_Threat]:
        """The claims that would come too close within the horizon, at this velocity."""
        threats = []
        own_vx, own_vy, own_vz = velocity_ned_mps
        for claim in claims:
            _, (x, y, z), (vx, vy, vz), trusted, body, _ = claim
            z *= _VERTICAL_WORTH
            vx, vy, vz = own_vx - vx, own_vy - vy, (own_vz - vz) * _VERTICAL_WORTH
            along_s = (x * vx + y * vy + z * vz) / (vx * vx + vy * vy + vz * vz + 1e-6)
            closest_s = 0.0 if along_s < 0.0 else _HORIZON_S if along_s > _HORIZON_S else along_s
            miss = (x - vx * closest_s, y - vy * closest_s, z - vz * closest_s)
            radius_m = self._radius_m * (_REJECTED_BERTH if body and not trusted else 1.0)
            if math.hypot(*miss) < radius_m:
                distance_m = math.hypot(x, y, z)
                threats.append(_Threat(claim, distance_m, (x, y, z), miss, closest_s, radius_m))
        return threats

    def _afford(self, time_s: float, payer: int, allowance: Allowance, dodge: Vector) -> Vector:
        budget = self._budgets.setdefault(payer, _Budget(allowance.burst_m, time_s))
        refill_m = allowance.sustained_mps * max(time_s - budget.time_s, 0)
        budget.left_m, budget.time_s = min(budget.left_m + refill_m, allowance.burst_m), time_s
        dodge = capped(dodge, budget.left_m / self._round_s)
        budget.left_m = max(budget.left_m - math.hypot(*dodge) * self._round_s, 0)
        return dodge


def _most_urgent(threats: list[_Threat]) -> list[_Threat]:
    """The nearest of the trusted, then of the other bodies, then of those never vetted."""
    trusted: list[_Threat] = []
    bodies: list[_Threat] = []
    unvetted: list[_Threat] = []
    for threat in sorted(threats, key=attrgetter("distance_m")):
        claim = threat.claim
        (trusted if claim.trusted else bodies if claim.body else unvetted).append(threat)
    return trusted[:_MOST_BODIES] + bodies[:_MOST_BODIES] + unvetted[:1]


def _sidestep(own_id: int, threat: _Threat) -> Vector:
    """Widen the predicted miss to the threat's radius, by the time it happens."""
    claim, _, offset, miss, closest_s, radius_m = threat
    speed = (radius_m - math.hypot(*miss)) / max(closest_s / 2, _RESPONSE_S)
    north, east = -miss[0], -miss[1]
    if math.hypot(north, east) < 0.1 * radius_m:
        # Dead ahead: both turn right, as aircraft do.
        north, east = -offset[1], offset[0]
    if math.hypot(north, east) < 1e-3:
        north, east = math.cos(own_id), math.sin(own_id)
    level = abs(offset[2]) < 0.1 * radius_m
    climbs = own_id < claim.key if level else offset[2] > 0
    across = speed / math.hypot(north, east)
    return north * across, east * across, speed * _CLIMB_SHARE * (-1 if climbs else 1)


def _brake(threat: _Threat, wanted: Vector, actual: Vector) -> Vector:
    """Cancel the closing speed that the remaining gap cannot absorb."""
    distance_m, velocity = threat.distance_m, threat.claim.velocity_ned_mps
    if distance_m < 1e-3:
        return ZERO
    towards = moved(ZERO, threat.offset_m, 1 / distance_m)
    closing_mps = max(_dot(towards, moved(actual, velocity, -1)), 0)
    gap_m = max(distance_m - threat.radius_m - _RESPONSE_S * closing_mps, 0)
    excess_mps = _dot(towards, moved(wanted, velocity, -1)) - _BRAKING_PER_S * gap_m
    return moved(ZERO, towards, -max(excess_mps, 0))


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
