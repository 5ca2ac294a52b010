"""The paper's three-term flocking law."""

import cmath
import math
from collections.abc import Iterable
from functools import cache
from itertools import combinations, starmap

from onboard.base.geo import ZERO, Vector, moved
from onboard.settings.flight import FlockSettings

# Both neighbour terms divide by distance, which a false claim can make zero.
_NEAREST_M = 0.05
# With `reach_m`, a neighbour's weight falls to nothing over this last share of it.
_FADE = 0.25


def reynolds(
    settings: FlockSettings,
    to_target_ned_m: Vector,
    target_velocity_ned_mps: Vector,
    own_velocity_ned_mps: Vector,
    neighbours: Iterable[tuple[Vector, Vector]],
) -> Vector:
    """u_ref + u_avoid + u_match, given each trusted neighbour's offset from us and its velocity.

    Neighbours push sideways only. Altitudes disagree by metres between vehicles, and a drone
    that sits above another puts it in its downwash.
    """
    k_avoid, k_match = settings.k_avoid, settings.k_match
    most_mps, reach_m = settings.max_push_mps, settings.reach_m
    own_vx, own_vy, _ = own_velocity_ned_mps
    north = east = 0.0
    for (x, y, z), (vx, vy, _) in neighbours:
        distance_m = math.hypot(x, y, z)
        if distance_m < _NEAREST_M:
            distance_m = _NEAREST_M
        avoid, match = -k_avoid / (distance_m * distance_m), k_match / distance_m
        push_x, push_y = avoid * x + match * (vx - own_vx), avoid * y + match * (vy - own_vy)
        strength_mps = math.hypot(push_x, push_y)
        weight = most_mps / strength_mps if strength_mps > most_mps else 1.0
        if reach_m:
            weight *= min(max((1 - distance_m / reach_m) / _FADE, 0.0), 1.0)
        north, east = north + weight * push_x, east + weight * push_y

    velocity = moved((north, east, 0.0), to_target_ned_m, settings.k_ref)
    return moved(velocity, target_velocity_ned_mps, settings.feed_forward)


@cache
def closest_pair_m(settings: FlockSettings) -> float:
    """The smallest gap in a flock that has settled on these gains, found by letting one settle.

    The packing hardly changes with the flock's size, so a dozen drones stand for any.
    """
    spiral = (cmath.rect(math.sqrt(k + 0.5) * settings.separation_m, 2.4 * k) for k in range(12))
    positions = [(place.real, place.imag, 0.0) for place in spiral]
    for _ in range(60):
        for drone, here in enumerate(positions):
            # A drone is at no distance from itself, and gets no push from that.
            neighbours = [(moved(there, here, -1), ZERO) for there in positions]
            velocity = reynolds(settings, moved(ZERO, here, -1), ZERO, ZERO, neighbours)
            positions[drone] = moved(here, velocity, 0.15 / settings.k_ref)
    return min(starmap(math.dist, combinations(positions, 2)))
