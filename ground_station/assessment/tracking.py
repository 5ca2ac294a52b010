"""Where the fence and the target are, and how far the flock is from it, by the witnesses' word."""

from collections.abc import Iterable, Sequence
from itertools import compress
from statistics import median, median_low
from typing import Literal, NamedTuple

import numpy as np

from ground_station.assessment.identity import Identity, Place, frame_at
from onboard.base.geo import LocalFrame
from onboard.link.records.status import State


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


class Follower(NamedTuple):
    """One drone. Places are metres north, plus metres east as the imaginary part."""

    position: complex
    target: complex
    role: Literal["flocking", "stuck", "held", "other"]
    """A drone that is `stuck` holds because of a trouble. One that is `held` was told to."""


def track_target(followers: Sequence[Follower], field: Field) -> Tracking:
    frame = frame_at(field.origin)
    if not followers:
        return Tracking(None, None)
    in_control = [each for each in followers if each.role != "other"]
    flock = _main_group(in_control or followers, field.convergence_range_m or 0.0)
    targets = [each.target for each in flock]
    target = complex(median(z.real for z in targets), median(z.imag for z in targets))
    place = frame.to_global((target.real, target.imag, 0.0))[:2]

    flocking, stuck, held = (
        [each.position for each in flock if each.role == role]
        for role in ("flocking", "stuck", "held")
    )
    # A few that are left behind have alarms of their own. If half are, the target is being lost.
    counted = flocking if len(flocking) > len(stuck) else flocking + stuck
    # Statuses arrive one by one after a start, and the first drone is not the flock's centre.
    if len(counted) <= len(held):
        return Tracking(place, None)
    return Tracking(place, abs(sum(counted) / len(counted) - target))


def follower(time_s: float, witness: Identity, frame: LocalFrame) -> Follower | None:
    def on_map(place: Place) -> complex:
        return complex(*frame.to_ned(*place, 0.0)[:2])

    status, fix = witness.current_status(time_s), witness.current_fix(time_s)
    if not (status and status.target_deg and fix):
        return None
    position, target = on_map(fix[1:3]), on_map(status.target_deg)
    if status.state is State.FLOCKING:
        # A status is up to 2 s old. Since then the target has moved much as the drone has.
        moved = position - on_map((witness.fix_at_status or fix)[1:3])
        return Follower(position, target + moved, "flocking")
    if status.state is State.HOLDING:
        return Follower(position, target, "stuck" if status.troubles else "held")
    return Follower(position, target, "other")


def _main_group(followers: Sequence[Follower], range_m: float) -> list[Follower]:
    """The most that share a target. The operator may have sent the others elsewhere."""
    targets = np.array([each.target for each in followers])
    shared = np.abs(targets[:, None] - targets) <= range_m
    return list(compress(followers, shared[shared.sum(axis=1).argmax()]))
