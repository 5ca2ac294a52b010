"""Where the aircraft are among themselves: close pairs, the fence, and where a lost one may be."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from ground_station.assessment.identity import STALE_S, Place, frame_at
from ground_station.assessment.picture import Picture
from ground_station.assessment.verdict import Verdict
from onboard.base.geo import Motion, moved
from onboard.link.idset import IdSet
from onboard.link.records.condition import Quality

TOO_CLOSE_M = 2.0
# A drone that is cut off keeps its course for a few seconds, and then holds.
_COASTS_S = 6.0
_MARGIN_M = 2.5
# Without GNSS, PX4 descends at this rate while the wind takes the drone.
_DESCENT_MPS = 0.7
DRIFT_MPS = 8.0
_USUAL_HEIGHT_M = 30.0
# A hacked drone must not be able to cover the whole map by what it claims.
_WIDEST_M = 300.0
# A pair's distance is measured only where neither position has to be carried on for longer.
_MEASURED_S = 1.0


class Pair(NamedTuple):
    distance_m: float
    ids: tuple[int, int]
    time_s: float


class Whereabouts(NamedTuple):
    """Anywhere within `radius_m` of the line from `start` to `end`, down to the ground."""

    start: Place
    end: Place
    radius_m: float
    drifts: bool
    """It has no position to hold, so it is downwind of `start`."""


def ground_altitude_m(picture: Picture) -> float | None:
    """The field above sea level. Drones give their height above it, so no one drone decides."""
    voices = (picture.identities.get(k) for k in picture.witnesses or picture.aircraft)
    grounds = [
        each.fix.altitude_m - each.height_m
        for each in voices
        if each and each.fix and each.height_m is not None
    ]
    return median(grounds) if grounds else None


def surely_real(picture: Picture) -> IdSet:
    """A trusted stranger may be a ghost that has fooled the fleet, unless its key is enrolled."""
    strangers = picture.judged(Verdict.TRUSTED) & picture.identities.keys()
    return picture.launched.union(k for k in strangers if picture.identities[k].enrolled)


def motions(picture: Picture) -> dict[int, Motion]:
    """Of the real aircraft whose position is known now, from the fence's centre.

    A claim that measured ranges contradict gives way to the measurement.
    """
    if picture.field is None:
        return {}
    frame, found = frame_at(picture.field.origin), {}
    for drone in sorted(surely_real(picture) & picture.identities.keys()):
        identity = picture.identities[drone]
        if false := picture.false_positions.get(drone):
            identity = identity.broadcast or identity
        age_s = picture.time_s - identity.fix_s
        if (fix := identity.fix) and age_s <= _MEASURED_S:
            position = moved(frame.to_ned(*fix[1:4]), fix.velocity_ned_mps, age_s)
            position = moved(position, false.offset_ned_m, 1) if false else position
            found[drone] = Motion(position, fix.velocity_ned_mps)
    return found


def close_pairs(
    time_s: float, among: dict[int, Motion], flying: IdSet, span_s: float = 0.0
) -> list[Pair]:
    """The closest pair, and then every other that is too close. One of each two is `flying`.

    Each is at its nearest in the last `span_s`, so that a fast pass is not missed.
    """
    ids = list(among)
    airborne = np.array([k in flying for k in ids], np.bool_)
    first, second = np.nonzero(np.triu(airborne[:, None] | airborne, 1))
    if not len(first):
        return []
    state = np.array(list(among.values()), np.float64)
    apart, closing = np.moveaxis(state[first] - state[second], 1, 0)
    nearest_s = -(apart * closing).sum(axis=1) / np.maximum((closing**2).sum(axis=1), 1e-9)
    nearest_s = np.clip(nearest_s, -span_s, 0.0)
    distances_m = np.linalg.norm(apart + closing * nearest_s[:, None], axis=1)
    # A fleet whose receivers have all gone wrong must not take quadratic time and memory.
    count = min(max(np.count_nonzero(distances_m < TOO_CLOSE_M), 1), len(ids))
    return [
        Pair(
            float(distances_m[k]),
            (ids[first[k]], ids[second[k]]),
            time_s + float(nearest_s[k]),
        )
        for k in np.argsort(distances_m, kind="stable")[:count]
    ]


def beyond_fence_m(picture: Picture, motion: Motion) -> float:
    radius_m = picture.field and picture.field.fence_radius_m
    return math.hypot(*motion.position_ned_m[:2]) - radius_m if radius_m else 0.0


def whereabouts(picture: Picture, drone: int) -> Whereabouts | None:
    """For a drone that has flown on since its last position, if it follows its failsafes."""
    identity = picture.identities.get(drone)
    if not identity or not identity.fix or identity.current_fix(picture.time_s):
        return None
    down_s = picture.time_s if identity.is_airborne else identity.disarmed_s
    unseen_s, start = down_s - identity.fix_s, identity.fix[1:3]
    if unseen_s <= STALE_S:
        return None
    condition = picture.claims_of(drone).condition
    radius_m = _MARGIN_M + 2 * ((condition and condition.accuracy_m) or 0.0)
    # One that is heard, and gives no position, has none.
    if (condition and condition.quality is not Quality.GOOD) or drone in picture.on_air:
        height_m = _USUAL_HEIGHT_M if identity.height_m is None else max(identity.height_m, 0.0)
        # While it is heard, it is known to be still in the air, and somebody may be flying it.
        falls_s = max(height_m / _DESCENT_MPS, identity.heard_s - identity.fix_s)
        radius_m += DRIFT_MPS * min(unseen_s, falls_s)
        return Whereabouts(start, start, min(radius_m, _WIDEST_M), drifts=True)
    coasted = moved((0.0, 0.0, 0.0), identity.fix.velocity_ned_mps, min(unseen_s, _COASTS_S))
    end = frame_at(start).to_global(coasted)[:2]
    return Whereabouts(start, end, min(radius_m, _WIDEST_M), drifts=False)
