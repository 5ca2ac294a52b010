"""Where the fence and the target are, and how far the flock is from it, by the witnesses' word."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean, median, median_low
from typing import NamedTuple

from ground_station.assessment.identity import Identity, Place, frame_at
from onboard.link.status import State


class Field(NamedTuple):
    origin: Place
    fence_radius_m: float | None
    convergence_range_m: float | None


class Tracking(NamedTuple):
    target: Place | None
    error_m: float | None
    """From the flocking witnesses' centre to the target, horizontally.

    None unless they outnumber those told to hold.
    """


def survey_field(
    time_s: float, witnesses: Sequence[Identity], others: Iterable[Identity], known: Field | None
) -> Field | None:
    """`others` only centre the map until a witness has spoken."""
    statuses = [status for each in witnesses if (status := each.current_status(time_s))]
    if statuses:
        latitudes, longitudes = zip(*(status.origin_deg for status in statuses), strict=True)
        return Field(
            (median_low(latitudes), median_low(longitudes)),
            median_low(status.fence_radius_m for status in statuses),
            median_low(status.convergence_range_m for status in statuses),
        )
    return known or next((Field(each.fix[1:3], None, None) for each in others if each.fix), None)


def track_target(time_s: float, witnesses: Sequence[Identity], field: Field) -> Tracking:
    frame = frame_at(field.origin)

    def on_map(place: Place) -> complex:
        return complex(*frame.to_ned(*place, 0.0)[:2])

    targets, flock, held = [], [], 0
    for witness in witnesses:
        status, fix = witness.current_status(time_s), witness.current_fix(time_s)
        if not (status and status.target_deg and fix):
            continue
        target = on_map(status.target_deg)
        # A drone that holds because of a trouble has lost the target. One told to hold has not.
        if status.state is State.FLOCKING or (status.state is State.HOLDING and status.troubles):
            flock.append(on_map(fix[1:3]))
            # A status is up to 2 s old. Since then the target has moved much as the drone has.
            target += flock[-1] - on_map((witness.fix_at_status or fix)[1:3])
        elif status.state is State.HOLDING:
            held += 1
        targets.append(target)
    if not targets:
        return Tracking(None, None)
    north_m, east_m = median(z.real for z in targets), median(z.imag for z in targets)
    place = frame.to_global((north_m, east_m, 0.0))[:2]
    # Statuses arrive one by one after a start, and the first drone is not the flock's centre.
    if len(flock) <= held:
        return Tracking(place, None)
    centre_m = (fmean(z.real for z in flock), fmean(z.imag for z in flock))
    return Tracking(place, math.dist(centre_m, (north_m, east_m)))
