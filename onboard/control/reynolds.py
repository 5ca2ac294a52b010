"""The paper's three-term flocking law."""

import cmath
import math
from collections.abc import Container, Iterable
from functools import cache
from itertools import combinations, starmap

from onboard.base.geo import ZERO, Vector, capped, moved
from onboard.control.controller import Body, Controller, View
from onboard.flight.spacing import layer_m
from onboard.settings.flight import FlockSettings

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

    def __init__(self, flock: FlockSettings, *, bounded: bool = True) -> None:
        """Without `bounded`, it is the paper's undefended law, and enough pushes win for ever."""
        self.flock = flock
        self._bounded = bounded

    def velocity(self, view: View) -> Vector:
        """The pushes only choose a place inside the flock's disc. The pull always gets there."""
        flock, target = self.flock, view.target
        pushes = joint_push(flock, view.own, view.neighbours, view.newcomers)
        if self._bounded:
            pushes = capped(pushes, flock.k_ref * flock_radius_m(flock, shares(view)))
        fed = target.velocity_ned_mps if flock.feed_forward else ZERO
        pull = moved(fed, moved(target.position_ned_m, view.own.position_ned_m, -1), flock.k_ref)
        return moved(pull, pushes, 1)


def shares(view: View) -> int:
    """How many neighbours push. All the newcomers count as one."""
    founders = sum(body.id not in view.newcomers for body in view.neighbours)
    return founders + (founders < len(view.neighbours))


def flock_radius_m(flock: FlockSettings, neighbours: int) -> float:
    """The pull to the target balances the pushes of honest neighbours within this disc."""
    return math.sqrt(flock.k_avoid * neighbours / flock.k_ref)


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
