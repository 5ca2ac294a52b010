"""The paper's three-term flocking law."""

import numpy as np
from numpy.typing import NDArray

from onboard.flight.settings import FlockSettings
from onboard.geo import Vector, moved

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
    distances = np.maximum(np.sqrt((offsets_ned_m**2).sum(axis=1)), _NEAREST_M)[:, None]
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


def spacing_m(settings: FlockSettings) -> float:
    """The distance at which a pair settles. Larger flocks pack no closer than 90% of it."""
    return 2 * min(
        float(np.sqrt(settings.k_avoid / (2 * settings.k_ref))),
        settings.max_push_mps / settings.k_ref,
    )
