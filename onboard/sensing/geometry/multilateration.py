"""Where a drone really is, from the witnesses' ranges to it, some of which may be lies."""

import numpy as np

from onboard.base.arrays import Floats
from onboard.base.geo import Vector

# An error counts for no more than this many standard deviations, so a lie has a fixed price.
_OUTLIER = 3.0
# A flock is nearly flat, so ranges say little of height. The height at which the drone was last
# known to be, and the witnesses' own, each count as a measurement with these deviations.
_HEIGHTS_M = (1.0, 1.5)
# A place whose cost is within this of the best one's may be the true one.
_RIVAL_COST = 4.0
# How far the place that is found may move from one look to the next: a standard deviation.
_STEP_M = 1.5
_STEPS = 12
_STARTS = np.array(
    [
        (np.cos(azimuth) * np.cos(slope), np.sin(azimuth) * np.cos(slope), np.sin(slope))
        for azimuth in np.linspace(0, 2 * np.pi, 8, endpoint=False)
        for slope in (-0.7, 0.0, 0.7)
    ]
)
_DOWN = np.array([0.0, 0.0, 1.0])


def locate(
    anchors_m: Floats, ranges_m: Floats, deviations_m: Floats, below_m: float, last_m: Vector | None
) -> tuple[Floats, float]:
    """The place that fits best, and its error of about two standard deviations.

    `below_m` is how far it was below the witnesses when its claim last fitted, and `last_m` is
    where it was located a moment ago.

    Robust Gauss-Newton runs from all round the two nearest witnesses, since one of them may lie.
    Where another place fits nearly as well, as a mirror image does, the error covers that too.
    """
    heights_m = np.median(anchors_m[:, 2]) + np.array([below_m, 0])
    scales_m = np.append(deviations_m, _HEIGHTS_M)
    nearest = ranges_m.argsort()[:2]
    places_m = (anchors_m[nearest, None] + ranges_m[nearest, None, None] * _STARTS).reshape(-1, 3)
    for step in range(_STEPS + 1):
        offsets_m = places_m[:, None] - anchors_m
        distances_m = np.sqrt(np.square(offsets_m).sum(axis=2)) + 1e-9
        errors = np.hstack([ranges_m - distances_m, heights_m - places_m[:, 2:]]) / scales_m
        down = np.broadcast_to(_DOWN, (len(places_m), 2, 3))
        slopes = np.hstack([offsets_m / distances_m[..., None], down]) / scales_m[:, None]
        # The first steps are lenient, so that a poor start does not take the truth for a lie.
        outlier = _OUTLIER * max(1, 4 - step / 2)
        weighted = slopes / np.square(1 + np.square(errors / outlier))[..., None]
        information = weighted.mT @ slopes + 1e-2 * np.eye(3)
        if step < _STEPS:
            places_m = (
                places_m + np.linalg.solve(information, weighted.mT @ errors[..., None])[..., 0]
            )
    if last_m is not None:
        # Witnesses in one plane fit a mirror image as well, but a drone does not jump there. The
        # heights now only break a tie.
        steps = np.linalg.norm(places_m - last_m, axis=1, keepdims=True) / _STEP_M
        errors = np.hstack([errors[:, :-2], errors[:, -2:].clip(-1, 1), steps])
    costs = np.minimum(np.square(errors), _OUTLIER**2).sum(axis=1)
    best = costs.argmin()
    rivals_m = places_m[costs < costs[best] + _RIVAL_COST] - places_m[best]
    variance_m2 = 1 / np.linalg.eigvalsh(information[best])[0]
    return places_m[best], float(np.sqrt(4 * variance_m2 + np.square(rivals_m).sum(axis=1).max()))
