"""One pass of a survey: a path for each drone, on a lane or beside one, all flown in step."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, product, starmap
from typing import NamedTuple

import numpy as np

from onboard.base.geo import ZERO, Vector, dot, moved
from onboard.route.lanes import Lane, along
from onboard.route.track import Stop
from onboard.route.zones import Airspace

Path = list[Vector]
_PARALLEL = 0.95
# Lanes that are staggered round a bend come a little nearer than they are on the straight.
_OF_THE_GAP = 0.9
_STRIDES = (1, 2, 3, 4)


class Room(NamedTuple):
    airspace: Airspace
    """Where one drone may be."""
    gap_m: float
    """Between any two places."""

    def allows(self, path: Sequence[Vector]) -> bool:
        places, airspace = [point[:2] for point in path], self.airspace
        return all(map(airspace.allows, places)) and all(
            starmap(airspace.allows_line, pairwise(places))
        )

    def is_clear(self, path: Path, others: Sequence[Path]) -> bool:
        """Whether drones that fly these in step keep the gap all the way."""
        if not others:
            return True
        apart = (np.array(others) - np.array(path))[..., :2]
        start, change = apart[:, :-1], np.diff(apart, axis=1)
        share = (-(start * change).sum(2) / ((change**2).sum(2) + 1e-9)).clip(0, 1)
        nearest_m = np.linalg.norm(start + change * share[..., None], axis=2).min()
        return bool(nearest_m >= _OF_THE_GAP * self.gap_m)


class Pass(NamedTuple):
    lanes: list[Lane]
    """As they are flown. The first paths are theirs, and the rest take no photos."""
    paths: list[Path]
    corners: list[Stop]
    """For each point of the paths, the plan's waypoint that gives its hold, item and heading."""


def next_pass(
    left: Sequence[Lane], plan: Sequence[Lane], drones: int, here: Vector, room: Room
) -> Pass:
    """It flies the first of `left`, and as many more as there are drones and room for."""
    first = left[0]
    alike = [lane for lane in left if _are_alike(first, lane)]
    spare = [lane for lane in plan if _are_alike(first, lane) and lane not in alike]
    spare.sort(key=lambda lane: abs(lane.number - first.number))
    ends = [first.points[0], first.points[-1]]
    lead = first if math.dist(here, ends[0]) <= math.dist(here, ends[1]) else first.reversed()
    for lanes, fillers in _choices(alike, spare, drones):
        flown = [_turned_like(lead, lane) for lane in (*lanes, *fillers)]
        for lines in _lines(flown):
            paths, corners = _in_step(flown, lines, room.gap_m)
            clear = all(room.is_clear(path, paths[:k]) for k, path in enumerate(paths))
            if clear and all(map(room.allows, paths)) and _escort(paths, drones, room):
                return Pass(flown[: len(lanes)], paths, corners)
    # The route was accepted, so a flock that has closed up fits on any one lane.
    offsets = huddle(drones, room.gap_m)
    paths = [[moved(point, offset, 1) for point in lead.points] for offset in offsets]
    return Pass([lead], paths, list(lead.corners))


def _choices(
    lanes: list[Lane], spare: list[Lane], drones: int
) -> Iterator[tuple[list[Lane], list[Lane]]]:
    """The best first. Drones without work fly over other lanes, so the line keeps its shape."""
    if len(lanes) < drones and spare:
        yield lanes, spare[: drones - len(lanes)]
    count = min(drones, len(lanes))
    while count:
        for stride in _STRIDES if count > 1 else (1,):
            yield lanes[::stride][:count], []
        count //= 2


def _are_alike(one: Lane, other: Lane) -> bool:
    if (one.block, len(one.corners)) != (other.block, len(other.corners)):
        return False
    return dot(one.direction, _turned_like(one, other).direction) > _PARALLEL


def _turned_like(lead: Lane, lane: Lane) -> Lane:
    ways = (moved(each.points[-1], each.points[0], -1) for each in (lead, lane))
    return lane if dot(*ways) >= 0 else lane.reversed()


def _lines(lanes: Sequence[Lane]) -> Iterator[list[Path]]:
    """Straight lanes are drawn out to one length if there is room, so that the line stays rigid."""
    if len(lanes[0].points) == 2:
        way = lanes[0].direction
        starts_m = [dot(way, lane.points[0]) for lane in lanes]
        ends_m = min(starts_m), max(dot(way, lane.points[1]) for lane in lanes)
        yield [
            [lane.point_at(end_m - start_m) for end_m in ends_m]
            for lane, start_m in zip(lanes, starts_m, strict=True)
        ]
    yield [lane.points for lane in lanes]


def _in_step(
    lanes: Sequence[Lane], lines: Sequence[Path], gap_m: float
) -> tuple[list[Path], list[Stop]]:
    """Each drone passes its lane's corners together with the others, less its stagger."""
    at_m = [0.0]
    for index in range(1, len(lines[0])):
        legs_m = (math.dist(line[index - 1][:2], line[index][:2]) for line in lines)
        at_m.append(at_m[-1] + max(legs_m))
    behind_m = _stagger_m(lanes, gap_m)
    steps = {
        corner_m + late_m: corner
        for late_m in sorted(set(behind_m))
        for corner_m, corner in zip(at_m, lanes[0].corners, strict=True)
    }
    order = sorted(steps)
    paths = [
        [along(line, at_m, step_m - late_m) for step_m in order]
        for line, late_m in zip(lines, behind_m, strict=True)
    ]
    return paths, [steps[step_m] for step_m in order]


def _stagger_m(lanes: Sequence[Lane], gap_m: float) -> list[float]:
    """How far each drone flies behind the foremost. Flown back, the same shape is the reverse."""
    north, east, _ = lanes[0].direction
    sides_m = [dot((-east, north, 0.0), lane.points[0]) for lane in lanes]
    pitch_m = min((right - left for left, right in pairwise(sorted(sides_m))), default=gap_m)
    if pitch_m >= gap_m:
        return [0.0] * len(lanes)
    rows = min(math.ceil(gap_m / max(pitch_m, 1e-3)), len(lanes))
    step_m = math.sqrt(gap_m**2 - pitch_m**2)
    return [sorted(sides_m).index(side_m) % rows * step_m for side_m in sides_m]


def _escort(paths: list[Path], drones: int, room: Room) -> bool:
    """Add a path beside the others for each drone that has none. Returns whether all fit."""
    if len(paths) >= drones:
        return True
    middle = [centre(points) for points in zip(*paths, strict=True)]
    way = moved(middle[1], middle[0], -1)
    pitch = room.gap_m / 2 / (math.hypot(*way[:2]) or 1)
    ahead, right = (way[0] * pitch, way[1] * pitch, 0.0), (-way[1] * pitch, way[0] * pitch, 0.0)
    # A place in the line comes before one ahead of it or behind.
    cells = product(range(-4, 5), range(-2 * drones, 2 * drones + 1))
    for row, column in sorted(cells, key=lambda cell: (abs(cell[0]), abs(cell[1]))):
        offset = moved(moved(ZERO, ahead, row), right, column)
        path = [moved(point, offset, 1) for point in middle]
        if room.is_clear(path, paths) and room.allows(path):
            paths.append(path)
            if len(paths) == drones:
                return True
    return False


def centre(points: Sequence[Vector]) -> Vector:
    north, east, down = (sum(axis) / len(points) for axis in zip(*points, strict=True))
    return north, east, down


def huddle(drones: int, gap_m: float) -> list[Vector]:
    """The tightest places around the first, on a grid of triangles."""
    reach = range(-math.isqrt(drones), math.isqrt(drones) + 1)
    cells = sorted(product(reach, reach), key=lambda c: c[0] ** 2 + c[0] * c[1] + c[1] ** 2)
    return [(gap_m * (a + b / 2), gap_m * b * math.sqrt(0.75), 0.0) for a, b in cells[:drones]]


def uncrossed(starts: Sequence[Vector], ends: Sequence[Vector]) -> list[int]:
    """For each start, the index of its end, such that no two drones swap sides.

    Two that fly straight and in step then stay at least 1/√2 as far apart as they are at the nearer
    of their starts and their ends (Turpin, Michael and Kumar, "CAPT", 2014). Each swap lowers the
    sum of the squared ways, so the search ends.
    """
    order = list(range(len(starts)))
    swapped = True
    while swapped:
        swapped = False
        for one, other in combinations(range(len(order)), 2):
            before = moved(starts[one], starts[other], -1)
            if dot(before, moved(ends[order[one]], ends[order[other]], -1)) < -1e-3:
                order[one], order[other], swapped = order[other], order[one], True
    return order
