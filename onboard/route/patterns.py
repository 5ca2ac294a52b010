"""Finds the lanes among the plain items that a survey or a corridor scan stands for."""

import cmath
from collections.abc import Mapping, Sequence
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from onboard.route.items import Item, place_of, way_m
from onboard.settings.route import Place

# A plan's places are rounded to a centimetre, which bends a short leg by less than this.
_STRAIGHT_RAD = 0.03


def with_lanes(items: Sequence[Item], pattern: Mapping[str, Any]) -> list[Item]:
    """`items`, with the waypoints of each lane marked. `pattern` is the plan's complex item."""
    kinds = (mavlink.MAV_CMD_NAV_WAYPOINT, mavlink.MAV_CMD_CONDITION_GATE)
    points = {
        index: place
        for index, item in enumerate(items)
        if item.command in kinds and (place := place_of(item))
    }
    flown = {index: place for index, place in points.items() if items[index].command == kinds[0]}
    if isinstance(line := pattern.get("polyline"), list):
        turns_around = bool(pattern["TransectStyleComplexItem"].get("TurnAroundDistance"))
        lanes = _corridor_lanes(list(points), len(line) + 2 * turns_around)
    else:
        lanes = _straight_lanes(flown)
    marked = list(items)
    for lane in lanes:
        waypoints = [index for index in lane if index in flown]
        for index in waypoints if len(waypoints) > 1 else ():
            begins = index == waypoints[0]
            marked[index] = items[index]._replace(lane="begins" if begins else "continues")
    return marked


def _corridor_lanes(points: list[int], each: int) -> list[list[int]]:
    """Every lane has a point for each corner of the corridor. If not, there is no telling."""
    if each < 2 or len(points) % each:
        return []
    return [points[start : start + each] for start in range(0, len(points), each)]


def _straight_lanes(places: Mapping[int, Place]) -> list[list[int]]:
    """A lane goes on until the way turns, and one leg then leads to the next lane."""
    lanes: list[list[int]] = []
    for index, place in places.items():
        if lanes and _is_ahead([places[each] for each in lanes[-1]], place):
            lanes[-1].append(index)
        else:
            lanes.append([index])
    return lanes


def _is_ahead(lane: Sequence[Place], place: Place) -> bool:
    so_far, onward = complex(*way_m(lane[0], lane[-1])), complex(*way_m(lane[-1], place))
    return min(abs(so_far), abs(onward)) < 1 or abs(cmath.phase(onward / so_far)) < _STRAIGHT_RAD
