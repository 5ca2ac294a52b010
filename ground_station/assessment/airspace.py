"""Where the aircraft are among themselves: the closest pair, and where a silent one may be."""

import math
from itertools import combinations
from statistics import median
from typing import NamedTuple

from ground_station.assessment.identity import Identity, Place, frame_at
from ground_station.assessment.picture import Picture
from onboard.base.geo import Vector, moved
from onboard.link.records.condition import Quality
from onboard.link.records.status import State

# A drone that is cut off keeps its course for a few seconds, and then holds.
_COASTS_S = 6.0
_MARGIN_M = 2.5
# Without GNSS, PX4 descends at this rate while the wind takes the drone.
_DESCENT_MPS = 0.7
_DRIFT_MPS = 5.0
_USUAL_HEIGHT_M = 30.0
# A hacked drone must not be able to cover the whole map by what it claims.
_WIDEST_M = 300.0


class Pair(NamedTuple):
    distance_m: float
    ids: tuple[int, int]


class Whereabouts(NamedTuple):
    """Anywhere within `radius_m` of the line from `start` to `end`, down to the ground."""

    start: Place
    end: Place
    radius_m: float


def is_airborne(identity: Identity) -> bool:
    """Armed counts as airborne. With no heartbeat, so does any state but waiting and ended."""
    if identity.heartbeat:
        return identity.heartbeat.armed
    return identity.status is None or identity.status.state not in (State.WAITING, State.ENDED)


def ground_altitude_m(picture: Picture) -> float | None:
    """The field above sea level. Drones give their height above it, so no one drone decides."""
    voices = (picture.identities.get(k) for k in picture.witnesses or picture.aircraft)
    grounds = [
        each.fix.altitude_m - each.height_m
        for each in voices
        if each and each.fix and each.height_m is not None
    ]
    return median(grounds) if grounds else None


def closest_pair(picture: Picture) -> Pair | None:
    """Among the aircraft with a current position, where at least one of the two is airborne."""
    if picture.field is None:
        return None
    frame = frame_at(picture.field.origin)
    positions: dict[int, Vector] = {}
    for drone in sorted(picture.aircraft & picture.identities.keys()):
        identity = picture.identities[drone]
        if fix := identity.current_fix(picture.time_s):
            age_s = picture.time_s - identity.fix_s
            positions[drone] = moved(frame.to_ned(*fix[1:4]), fix.velocity_ned_mps, age_s)
    airborne = {drone for drone in positions if is_airborne(picture.identities[drone])}
    pairs = (pair for pair in combinations(positions, 2) if not airborne.isdisjoint(pair))
    return min(
        (Pair(math.dist(positions[a], positions[b]), (a, b)) for a, b in pairs), default=None
    )


def whereabouts(picture: Picture, drone: int) -> Whereabouts | None:
    """For an airborne drone whose position has stopped coming, if it follows its failsafes."""
    identity = picture.identities.get(drone)
    if not identity or not identity.fix or not is_airborne(identity):
        return None
    if identity.current_fix(picture.time_s):
        return None
    silent_s, start = picture.time_s - identity.fix_s, identity.fix[1:3]
    condition = picture.claims_of(drone).condition
    radius_m = _MARGIN_M + 2 * ((condition and condition.accuracy_m) or 0.0)
    if condition and condition.quality is not Quality.GOOD:
        height_m = _USUAL_HEIGHT_M if identity.height_m is None else max(identity.height_m, 0.0)
        drift_m = _DRIFT_MPS * min(silent_s, height_m / _DESCENT_MPS)
        return Whereabouts(start, start, min(radius_m + drift_m, _WIDEST_M))
    coasted = moved((0.0, 0.0, 0.0), identity.fix.velocity_ned_mps, min(silent_s, _COASTS_S))
    return Whereabouts(start, frame_at(start).to_global(coasted)[:2], min(radius_m, _WIDEST_M))
