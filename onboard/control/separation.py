"""Keeps clear of everything that might be a real aircraft, trusted or not.

Any claim can be a lie, so each gets a budget: metres of dodging, refilled slowly. A drone that
was once vetted is known to be a real body and has a budget of its own. Those that joined in
flight share one, since a fooled radio may have let in any number. All claims that were
never vetted share one small budget, and only the most urgent is dodged, so a hundred ghosts do
no more than one.
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from onboard.base.geo import ZERO, Vector, capped, moved
from onboard.base.schema import SYSTEM_IDS
from onboard.flight.spacing import VERTICAL_WORTH
from onboard.settings.flight import FlockSettings


class Allowance(NamedTuple):
    burst_m: float
    sustained_mps: float


BODY = Allowance(burst_m=5.0, sustained_mps=1.0)
NEWCOMERS = Allowance(burst_m=2.0, sustained_mps=0.3)
UNVETTED = Allowance(burst_m=1.5, sustained_mps=0.2)

_HORIZON_S = 3.0
# About how long a PX4 multicopter takes to follow a change of setpoint.
_RESPONSE_S = 0.7
_BRAKING_PER_S = 1.5
# Of a sidestep, this share is added vertically.
_CLIMB_SHARE = 0.4
# A drone that cannot be counted on for its half of a dodge gets a wider berth.
_UNYIELDING_BERTH = 1.3
# Two drones that are losing their positions use their last seconds of control to part.
_ADRIFT_BERTH = 2.5
_MOST_BODIES = 4
_UNVETTED_KEY, _NEWCOMERS_KEY = 0, -1


class Claims(NamedTuple):
    """Everything that claims to be in the air."""

    motions: Mapping[int, tuple[Vector, Vector]]
    """Each claim's offset from this drone, and its velocity.

    The key is the system id, or `SYSTEM_IDS` more than that for a second position under one id.
    """
    trusted: Container[int] = ()
    bodies: Container[int] = ()
    """Known to be real: trusted now, long trusted earlier, or on the roster."""
    rejected: Container[int] = ()
    """Bodies that vetting has turned down, as opposed to those that are impersonated."""
    unyielding: Container[int] = ()
    """Bodies that are rejected or impersonated, that cannot hear, or that PX4 flies."""
    newcomers: Container[int] = ()
    """Bodies that joined in flight."""
    adrift: Container[int] = ()
    """Bodies that are losing their positions, while this drone is too."""
    newcomers_push: bool = True
    """Some newcomer is trusted or silent, and so is using the one push that they share."""


class _Threat(NamedTuple):
    """Its vertical lengths are scaled by `VERTICAL_WORTH`."""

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
    def __init__(self, own_id: int, round_s: float) -> None:
        self._own_id = own_id
        self._round_s = round_s
        self._budgets: dict[int, _Budget] = {}

    def apply(
        self, time_s: float, flock: FlockSettings, wanted: Vector, actual: Vector, claims: Claims
    ) -> Vector:
        """`wanted`, corrected. `actual` is the velocity that the drone has now."""
        # The drone is somewhere between what it does and what it is about to be told.
        velocity = moved(moved(ZERO, wanted, 0.5), actual, 0.5)
        threats = _threats(flock.separation_m, velocity, claims)
        # The last correction prevails, so the surest and nearest threat goes last.
        for threat in reversed(_most_urgent(threats, claims)):
            dodge = _sidestep(self._own_id, threat)
            dodge = moved(dodge, _brake(threat, moved(wanted, dodge, 1), actual), 1)
            payer, allowance = _payer(flock, threat.key, claims)
            wanted = moved(wanted, self._afford(time_s, payer, allowance, dodge), 1)
        return wanted

    def _afford(self, time_s: float, payer: int, allowance: Allowance, dodge: Vector) -> Vector:
        budget = self._budgets.setdefault(payer, _Budget(allowance.burst_m, time_s))
        refill_m = allowance.sustained_mps * max(time_s - budget.time_s, 0)
        budget.left_m, budget.time_s = min(budget.left_m + refill_m, allowance.burst_m), time_s
        dodge = capped(dodge, budget.left_m / self._round_s)
        budget.left_m = max(budget.left_m - math.hypot(*dodge) * self._round_s, 0)
        return dodge


def _payer(flock: FlockSettings, key: int, claims: Claims) -> tuple[int, Allowance]:
    """The budget that pays for dodging this claim, and its size."""
    if key not in claims.bodies:
        return _UNVETTED_KEY, UNVETTED
    if key in claims.newcomers:
        return _NEWCOMERS_KEY, NEWCOMERS if claims.newcomers_push else _unpushed(NEWCOMERS, flock)
    if SYSTEM_IDS <= key < 2 * SYSTEM_IDS:
        # Otherwise a liar without a key could double its budget by claiming two places.
        key -= SYSTEM_IDS
    return key, _unpushed(BODY, flock) if key in claims.rejected else BODY


def _unpushed(allowance: Allowance, flock: FlockSettings) -> Allowance:
    """Without its Reynolds term, a drone can be dodged that much more within the same bound."""
    return Allowance(allowance.burst_m, allowance.sustained_mps + flock.max_push_mps)


def _threats(separation_m: float, velocity_ned_mps: Vector, claims: Claims) -> list[_Threat]:
    """The claims that would come too close within the horizon, at this velocity."""
    threats = []
    for key, (offset, velocity) in claims.motions.items():
        offset, closing = _scaled(offset), _scaled(moved(velocity_ned_mps, velocity, -1))
        closest_s = min(max(_dot(offset, closing) / (_dot(closing, closing) + 1e-6), 0), _HORIZON_S)
        miss = moved(offset, closing, -closest_s)
        radius_m = separation_m * _berth(key, claims)
        if math.hypot(*miss) < radius_m:
            threats.append(_Threat(key, offset, velocity, miss, closest_s, radius_m))
    return threats


def _scaled(vector: Vector) -> Vector:
    return vector[0], vector[1], vector[2] * VERTICAL_WORTH


def _berth(key: int, claims: Claims) -> float:
    if key in claims.adrift:
        return _ADRIFT_BERTH
    return _UNYIELDING_BERTH if key in claims.unyielding else 1.0


def _most_urgent(threats: list[_Threat], claims: Claims) -> list[_Threat]:
    """The nearest of the trusted, then of the other bodies, the newcomers and the unvetted."""
    trusted: list[_Threat] = []
    bodies: list[_Threat] = []
    newcomers: list[_Threat] = []
    unvetted: list[_Threat] = []
    for threat in sorted(threats, key=lambda threat: math.hypot(*threat.offset_m)):
        if threat.key not in claims.bodies:
            unvetted.append(threat)
        elif threat.key in claims.newcomers:
            newcomers.append(threat)
        else:
            (trusted if threat.key in claims.trusted else bodies).append(threat)
    return trusted[:_MOST_BODIES] + bodies[:_MOST_BODIES] + newcomers[:1] + unvetted[:1]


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
