"""A survey's lanes, each with the camera items that belong to it, whoever flies it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import Self

from onboard.base.geo import ZERO, Vector, dot, level, moved
from onboard.route.track import Stop
from onboard.settings.route import Action, Payload

TRIGGER_OFF = Action(command=Payload.DO_SET_CAM_TRIGG_DIST.value, params=(0,) * 7)
SHUTTER = frozenset(
    {
        Payload.DO_SET_CAM_TRIGG_DIST,
        Payload.DO_TRIGGER_CONTROL,
        Payload.DO_DIGICAM_CONTROL,
        Payload.IMAGE_START_CAPTURE,
        Payload.IMAGE_STOP_CAPTURE,
    }
)
"""The items that take photos."""
_VIDEO = (Payload.VIDEO_START_CAPTURE, Payload.VIDEO_STOP_CAPTURE)
# A waypoint that is this near the line through its neighbours is no corner.
_IN_LINE_M = 0.2


def spacing_m(action: Action) -> float | None:
    """The distance between photos from this action on: 0 for none, None if it does not say."""
    if action.command != Payload.DO_SET_CAM_TRIGG_DIST or action.params[0] is None:
        return None
    return max(action.params[0], 0.0)


@dataclass(frozen=True)
class Lane:
    number: int
    """From 1, in the plan's order. Negative when it is flown the other way."""
    block: int
    """Lanes with no other waypoint between them share it. It is the index of their first stop."""
    corners: tuple[Stop, ...]
    marks: tuple[tuple[float, Action], ...]
    """Each action, and how far along the lane it is due."""
    setup: tuple[Action, ...]
    """How the plan has set the gimbal and the camera by the start of this lane."""

    @cached_property
    def points(self) -> list[Vector]:
        return [corner.position_ned_m for corner in self.corners]

    @cached_property
    def corners_m(self) -> list[float]:
        return _distances_m(self.points)

    @cached_property
    def span_m(self) -> tuple[float, float]:
        """The part that is photographed, or all of a lane without photos."""
        shots = [along_m for along_m, action in self.marks if action.command in SHUTTER]
        return (shots[0], shots[-1]) if len(shots) > 1 else (0.0, self.corners_m[-1])

    @cached_property
    def direction(self) -> Vector:
        """Of its first leg, seen from above."""
        return unit(moved(self.points[1], self.points[0], -1))

    @property
    def speed_mps(self) -> float:
        return min(corner.speed_mps for corner in self.corners)

    def reversed(self) -> Self:
        """The actions keep their order, so the camera starts where it would have stopped."""
        places_m = [self.corners_m[-1] - along_m for along_m, _ in self.marks[::-1]]
        marks = tuple(zip(places_m, (action for _, action in self.marks), strict=True))
        return replace(self, number=-self.number, corners=self.corners[::-1], marks=marks)

    def locate(self, position: Vector) -> tuple[float, float]:
        """How far along the lane a place is, and how far to its side. Its ends run on."""
        nearest, last = (math.inf, 0.0, 0.0), len(self.points) - 2
        for index, (start, end) in enumerate(pairwise(self.points)):
            way, offset = unit(moved(end, start, -1)), level(moved(position, start, -1))
            along_m = dot(way, offset)
            within_m = min(max(along_m, 0.0), math.dist(start[:2], end[:2]))
            if not ((index == 0 and along_m < 0) or (index == last and along_m > 0)):
                along_m = within_m
            away_m, aside_m = (math.hypot(*moved(offset, way, -m)) for m in (within_m, along_m))
            nearest = min(nearest, (away_m, self.corners_m[index] + along_m, aside_m))
        return nearest[1:]

    def point_at(self, along_m: float) -> Vector:
        return along(self.points, self.corners_m, along_m)


def unit(way: Vector) -> Vector:
    """Seen from above."""
    return moved(ZERO, level(way), 1 / (math.hypot(*way[:2]) or 1))


def along(points: Sequence[Vector], at: Sequence[float], wanted: float) -> Vector:
    """Between `points`, which are `at` these distances. Beyond the ends it runs on level."""
    index = min(max(sum(each <= wanted for each in at) - 1, 0), len(points) - 2)
    way = moved(points[index + 1], points[index], -1)
    share = (wanted - at[index]) / (at[index + 1] - at[index] or 1)
    down_m = points[index][2] + way[2] * min(max(share, 0.0), 1.0)
    return (*moved(points[index], way, share)[:2], down_m)


def _distances_m(points: Sequence[Vector]) -> list[float]:
    return [0.0, *accumulate(starmap(math.dist, pairwise(point[:2] for point in points)))]


def lanes_of(stops: Sequence[Stop]) -> dict[int, Lane]:
    """By number."""
    lanes: dict[int, Lane] = {}
    in_force: dict[int, Action] = {}
    block = 0
    for index, stop in enumerate(stops):
        if stop.lane == "none":
            block = index + 1
        elif stop.lane == "begins":
            end = index + 1
            while end < len(stops) and stops[end].lane == "continues":
                end += 1
            if end > index + 1:
                number = len(lanes) + 1
                lanes[number] = _lane(number, block, stops[index:end], in_force)
        in_force |= {action.command: action for action in stop.actions}
    return lanes


def _lane(number: int, block: int, stops: Sequence[Stop], in_force: dict[int, Action]) -> Lane:
    at_m = _distances_m([stop.position_ned_m for stop in stops])
    marks = [
        (min(along_m + action.after_m, at_m[-1]), action)
        for stop, along_m in zip(stops, at_m, strict=True)
        for action in stop.actions
        # Whatever else stands at a lane's ends is for the lanes that follow.
        if action.command in SHUTTER or 0 < along_m + action.after_m < at_m[-1]
    ]
    # A plan may leave the camera running through its turns, but each lane must stand alone.
    running = in_force.get(Payload.DO_SET_CAM_TRIGG_DIST, TRIGGER_OFF)
    if spacing_m(running) and not any(spacing_m(action) for _, action in marks):
        marks.insert(0, (0.0, running))
    spacings_m = [each for _, action in marks if (each := spacing_m(action)) is not None]
    if spacings_m and spacings_m[-1]:
        marks.append((at_m[-1], TRIGGER_OFF))
    settings = in_force | {each.command: each for each in stops[0].actions if not each.after_m}
    setup = tuple(each for each in settings.values() if each.command not in (*SHUTTER, *_VIDEO))
    # A stop's speed and heading are those of the way to it, which for the first is no lane.
    first = stops[0]._replace(speed_mps=stops[1].speed_mps, heading_deg=stops[1].heading_deg)
    corners = [first]
    for stop, after in pairwise(stops[1:]):
        if stop.hold_s or _is_corner(corners[-1], stop, after):
            corners.append(stop)
    return Lane(number, block, (*corners, stops[-1]), tuple(marks), setup)


def _is_corner(before: Stop, stop: Stop, after: Stop) -> bool:
    way, offset = (moved(each.position_ned_m, before.position_ned_m, -1) for each in (after, stop))
    aside = moved(offset, way, -dot(offset, way) / (dot(way, way) or 1))
    return math.hypot(*aside) > _IN_LINE_M
