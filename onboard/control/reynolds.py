"""The paper's three-term flocking law."""

import cmath
import math
from collections.abc import Container, Iterable
from functools import cache
from itertools import combinations, starmap
from statistics import median

from onboard.base.geo import ZERO, Vector, capped, moved
from onboard.control.controller import Body, Controller, View
from onboard.flight.spacing import layer_m
from onboard.settings.flight import FlockSettings, LimitSettings

# Both neighbour terms divide by distance, which a false claim can make zero.
_NEAREST_M = 0.05
# With `reach_m`, a neighbour's weight falls to nothing over this last share of it.
_FADE = 0.25
# Within this many layers a neighbour pushes as if it were level, so that its place stays open
# while it flies over or under the flock. Beyond that, its push fades this steeply with height.
_LEVEL_WITHIN = 1.25
_STEEPNESS = 4.0


class Reynolds(Controller):
    """u_ref + u_avoid + u_match."""

    def __init__(self, flock: FlockSettings, limits: LimitSettings) -> None:
        self.flock = flock
        self._speed_mps = limits.speed_mps

    def velocity(self, view: View) -> Vector:
        pushes = joint_push(self.flock, view.own, view.neighbours, view.newcomers)
        wanted = moved(self._pull(view.own.position_ned_m, view.target), pushes, 1)
        return moved(wanted, self._beyond_the_limit(view), -1)

    def _pull(self, position_ned_m: Vector, target: Body) -> Vector:
        fed = target.velocity_ned_mps if self.flock.feed_forward else ZERO
        return moved(fed, moved(target.position_ned_m, position_ned_m, -1), self.flock.k_ref)

    def _beyond_the_limit(self, view: View) -> Vector:
        """The part of the pull on this drone's group that is faster than a drone may fly.

        Far from the target, the speed limit would scale the pushes down with the pull, and the
        flock would close up. Taking the same amount off every drone keeps its shape instead.
        """
        here = view.own.position_ned_m
        range_m = self._speed_mps / self.flock.k_ref
        share = min(2 * (math.dist(here[:2], view.target.position_ned_m[:2]) / range_m - 1), 1)
        if share <= 0:
            return ZERO
        founders = [body for body in view.neighbours if body.id not in view.newcomers]
        width_m = 1.5 * closest_pair_m(self.flock) * math.sqrt(len(founders) + 1)
        group = [body for body in founders if math.dist(here, body.position_ned_m) < width_m]
        places = (body.position_ned_m for body in (view.own, *group))
        north_m, east_m, down_m = map(median, zip(*places, strict=True))
        # A whole flock pushes hard even from afar, and must not hold a straggler back.
        others = [b for b in view.neighbours if math.dist(here, b.position_ned_m) >= width_m]
        from_afar = joint_push(self.flock, view.own, others, view.newcomers)
        north, east, _ = moved(self._pull((north_m, east_m, down_m), view.target), from_afar, 1)
        pull = (north, east, 0.0)
        return moved(ZERO, moved(pull, capped(pull, self._speed_mps), -1), share)


def joint_push(
    flock: FlockSettings, own: Body, neighbours: Iterable[Body], newcomers: Container[int] = ()
) -> Vector:
    """u_avoid + u_match. All the newcomers together push no harder than one neighbour may."""
    founders = joined = ZERO
    for neighbour in neighbours:
        if neighbour.id in newcomers:
            joined = moved(joined, _push(flock, own, neighbour), 1)
        else:
            founders = moved(founders, _push(flock, own, neighbour), 1)
    return moved(founders, capped(joined, flock.max_push_mps), 1)


def _push(flock: FlockSettings, own: Body, neighbour: Body) -> Vector:
    """Sideways only: altitudes disagree by metres, and a drone below another is in its downwash."""
    north_m, east_m, down_m = moved(neighbour.position_ned_m, own.position_ned_m, -1)
    north_mps, east_mps, _ = moved(neighbour.velocity_ned_mps, own.velocity_ned_mps, -1)
    beyond_m = _STEEPNESS * max(abs(down_m) - _LEVEL_WITHIN * layer_m(flock), 0)
    distance_m = max(math.hypot(north_m, east_m, beyond_m), _NEAREST_M)
    avoid, match = -flock.k_avoid / distance_m**2, flock.k_match / distance_m
    push = (avoid * north_m + match * north_mps, avoid * east_m + match * east_mps, 0.0)
    push = capped(push, flock.max_push_mps)
    if flock.reach_m:
        return moved(ZERO, push, min(max((1 - distance_m / flock.reach_m) / _FADE, 0), 1))
    return push


def closest_pair_m(flock: FlockSettings) -> float:
    """The smallest gap in a flock that has settled on these gains."""
    # In units of the natural length, widened gains are the same gains, and share one answer.
    unit_m = math.sqrt(flock.k_avoid / flock.k_ref) or 1.0
    scaled = {
        "k_ref": 1.0,
        "k_avoid": float(flock.k_avoid > 0),
        "max_push_mps": round(flock.max_push_mps / flock.k_ref / unit_m, 6),
        "separation_m": round(flock.separation_m / unit_m, 6),
        "reach_m": flock.reach_m and round(flock.reach_m / unit_m, 6),
    }
    return unit_m * _settled_gap_m(FlockSettings().model_copy(update=scaled))


@cache
def _settled_gap_m(flock: FlockSettings) -> float:
    """Lets a flock settle. The packing hardly changes with its size, so a dozen stand for any."""
    spiral = (cmath.rect(math.sqrt(k + 0.5) * flock.separation_m, 2.4 * k) for k in range(12))
    drones = [Body(k, (place.real, place.imag, 0.0), ZERO) for k, place in enumerate(spiral)]
    for _ in range(60):
        for k, own in enumerate(drones):
            # A drone is at no distance from itself, and gets no push from that.
            velocity = moved(joint_push(flock, own, drones), own.position_ned_m, -flock.k_ref)
            drones[k] = Body(k, moved(own.position_ned_m, velocity, 0.15 / flock.k_ref), ZERO)
    return min(starmap(math.dist, combinations((drone.position_ned_m for drone in drones), 2)))
