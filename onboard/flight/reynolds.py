"""The paper's three-term flocking law."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from onboard.flight.settings import FlockSettings
from onboard.geo import ZERO, Vector, moved

# Both neighbour terms divide by distance, which a false claim can make zero.
_NEAREST_M = 0.05
# With `reach_m`, a neighbour's weight falls to nothing over this last share of it.
_FADE = 0.25


def reynolds(
    settings: FlockSettings,
    to_target_ned_m: Vector,
    target_velocity_ned_mps: Vector,
    offsets_ned_m: NDArray[np.float64],
    relative_velocities_ned_mps: NDArray[np.float64],
) -> Vector:
    """u_ref + u_avoid + u_match, given each trusted neighbour's position and velocity less ours.

    Neighbours push sideways only. Altitudes disagree by metres between vehicles, and a drone
    that sits above another puts it in its downwash.
    """
    distances = np.maximum(np.sqrt(np.vecdot(offsets_ned_m, offsets_ned_m)), _NEAREST_M)[:, None]
    avoid = -settings.k_avoid * offsets_ned_m[:, :2] / distances**2
    match = settings.k_match * relative_velocities_ned_mps[:, :2] / distances
    pushes = avoid + match

    strengths = np.hypot(pushes[:, 0], pushes[:, 1])
    weights = settings.max_push_mps / np.maximum(strengths, settings.max_push_mps)
    if settings.reach_m:
        weights *= ((1 - distances[:, 0] / settings.reach_m) / _FADE).clip(0, 1)
    north, east = (weights @ pushes).tolist()

    velocity = moved((north, east, 0.0), to_target_ned_m, settings.k_ref)
    return moved(velocity, target_velocity_ned_mps, settings.feed_forward)


@cache
def closest_pair_m(settings: FlockSettings) -> float:
    """The smallest gap in a flock that has settled on these gains, found by letting one settle.

    The packing hardly changes with the flock's size, so a dozen drones stand for any.
    """
    order = np.arange(12)
    places = np.sqrt(order + 0.5) * np.exp(2.4j * order) * settings.separation_m
    positions = np.stack([places.real, places.imag, 0 * order], axis=1)
    still = np.zeros_like(positions)
    for _ in range(60):
        for drone, (north_m, east_m, _) in enumerate(positions.tolist()):
            # A drone is at no distance from itself, and gets no push from that.
            offsets = positions - positions[drone]
            velocity = reynolds(settings, (-north_m, -east_m, 0.0), ZERO, offsets, still)
            positions[drone] += np.array(velocity) * 0.15 / settings.k_ref
    gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
    return float(gaps[~np.eye(len(order), dtype=np.bool_)].min())
