"""The ground that a plan's fence allows, and ways across it, in metres north and east."""

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from onboard.base.geo import LocalFrame
from onboard.settings.route import Zone

Point = tuple[float, float]

# A circle becomes a polygon that errs on the safe side: by 0.9% around a no-fly zone, where each
# corner is one more to plan around, and by 0.03% inside a boundary.
_NO_FLY_SIDES = 24
_BOUNDARY_SIDES = 128
# Larger than any fence.radius_m.
_WORLD_M = 200_000.0
# A way passes corners with this much to spare, so that rounding cannot close it.
_SPARE_M = 0.2
_ROUNDING = 1e-6


def _shape(zone: Zone, frame: LocalFrame) -> Any:
    corners = [frame.to_ned(*corner, 0.0)[:2] for corner in zone.corners_deg]
    if zone.radius_m:
        sides = _BOUNDARY_SIDES if zone.inclusion else _NO_FLY_SIDES
        radius_m = zone.radius_m / (1 if zone.inclusion else math.cos(math.pi / sides))
        return shapely.Point(corners[0]).buffer(radius_m, quad_segs=sides // 4)
    # An outline that crosses itself encloses each of its loops.
    return shapely.make_valid(shapely.Polygon(corners))


def _rings(area: Any) -> Iterator[Any]:
    """Each outline's points, in the order that keeps the area on the left."""
    for part in shapely.get_parts(area):
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            for ring in shapely.get_rings(shapely.geometry.polygon.orient(part)):
                yield shapely.get_coordinates(shapely.remove_repeated_points(ring))


class Zones:
    """As in PX4, a place must be inside every inclusion zone and outside every no-fly zone."""

    def __init__(self, zones: Sequence[Zone], frame: LocalFrame) -> None:
        area = shapely.box(-_WORLD_M, -_WORLD_M, _WORLD_M, _WORLD_M)
        for zone in zones:
            shape = _shape(zone, frame)
            area = area.intersection(shape) if zone.inclusion else area.difference(shape)
        self.area = area.buffer(0)
        shapely.prepare(self.area)
        rings = [*_rings(self.area)] or [np.zeros((1, 2))]
        self._starts = np.concatenate([ring[:-1] for ring in rings])
        self._edges = np.concatenate([np.diff(ring, axis=0) for ring in rings])

    def allows(self, point: Point) -> bool:
        return bool(shapely.intersects_xy(self.area, *point))

    def allows_line(self, start: Point, end: Point) -> bool:
        return bool(self.area.covers(shapely.LineString([start, end])))

    def nearest(self, point: Point, room_m: float = 0.0) -> Point:
        """The nearest point that is `room_m` inside, or `point` itself if there is none."""
        return _nearest(self.shrunk(room_m), point)

    def shrunk(self, room_m: float) -> Any:
        return _shrunk(self.area, room_m) if room_m else self.area

    def walls_near(self, point: Point, within_m: float) -> list[tuple[float, Point]]:
        """The distance and the direction to each edge that is so near, the nearest last."""
        to_start = self._starts - point
        along = -(to_start * self._edges).sum(axis=1) / (self._edges**2).sum(axis=1)
        offsets = to_start + along.clip(0, 1)[:, None] * self._edges
        distances = np.hypot(*offsets.T)
        near = np.flatnonzero((distances > 0) & (distances < within_m))
        walls = zip(distances[near].tolist(), offsets[near].tolist(), strict=True)
        return sorted(((far, (x / far, y / far)) for far, (x, y) in walls), reverse=True)


@lru_cache(32)
def _shrunk(area: Any, room_m: float) -> Any:
    shrunk = area.buffer(-room_m)
    shapely.prepare(shrunk)
    return shrunk


def _nearest(area: Any, point: Point) -> Point:
    if area.is_empty or shapely.intersects_xy(area, *point):
        return point
    north_m, east_m = shapely.shortest_line(area, shapely.Point(point)).coords[0]
    return north_m, east_m


class Airspace:
    """Where a flock's centre may go: `room_m` inside the zones, and within `radius_m`."""

    def __init__(self, zones: Zones | None, room_m: float, radius_m: float) -> None:
        self.zones = zones
        self.room_m = room_m
        self.radius_m = radius_m

    def allows(self, point: Point) -> bool:
        if math.hypot(*point) > self.radius_m + _SPARE_M:
            return False
        return not self.zones or bool(shapely.intersects_xy(self.zones.shrunk(self.room_m), *point))

    def allows_line(self, start: Point, end: Point) -> bool:
        """For two points that are allowed. No line between them can leave the circle."""
        if not self.zones or start == end:
            return True
        return bool(self.zones.shrunk(self.room_m).covers(shapely.LineString([start, end])))

    def nearest(self, point: Point) -> Point:
        if self.zones and not self.allows(point):
            return self.zones.nearest(point, self.room_m + _SPARE_M)
        return point

    def way(self, start: Point, end: Point) -> tuple[Point, ...] | None:
        """The corners of the shortest way, after `start` and up to `end`. None if there is none."""
        return _way(self, start, end) if self.zones else (end,)

    @cached_property
    def corners(self) -> "_Corners":
        assert self.zones
        found = [np.zeros((0, 3, 2))]
        area = self.zones.area.buffer(-self.room_m - _SPARE_M, join_style="mitre", mitre_limit=1.1)
        for ring in _rings(area):
            out = np.diff(ring, axis=0)
            into = np.roll(out, 1, axis=0)
            found.append(np.stack([ring[:-1], into, out], axis=1)[_cross(into, out) < 0])
        corners = np.concatenate(found)
        return _Corners(*corners[np.hypot(*corners[:, 0].T) <= self.radius_m].swapaxes(0, 1))


def _cross(one: Any, other: Any) -> Any:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


class _Corners(NamedTuple):
    """Those that jut into the allowed ground. A shortest way turns nowhere else."""

    places: Any
    edges_in: Any
    edges_out: Any

    def worth_trying(self, start: Point) -> list[Point]:
        """A shortest way only grazes a corner: both of its edges lie to one side of the line."""
        lines = self.places - start
        grazes = _cross(lines, self.edges_in) * _cross(lines, self.edges_out) <= _ROUNDING
        for own in np.flatnonzero(~lines.any(axis=1)):
            sides = _cross(lines, self.edges_in[own]) * _cross(lines, self.edges_out[own])
            grazes &= sides <= _ROUNDING
        return [(north_m, east_m) for north_m, east_m in self.places[grazes].tolist()]


@lru_cache(256)
def _way(airspace: Airspace, start: Point, end: Point) -> tuple[Point, ...] | None:
    """A* over the corners that can see one another. A line is tested only once it is the best."""
    first = airspace.nearest(start)
    reached: dict[Point, tuple[Point, ...]] = {}
    queue = [(0.0, 0.0, first, first)]
    while queue:
        _, flown_m, point, before = heapq.heappop(queue)
        if point in reached or not airspace.allows_line(before, point):
            continue
        reached[point] = (*reached.get(before, ()), point)
        if point == end:
            corners = reached[end][1:] if first == start else reached[end]
            return corners or (end,)
        for onward in (end, *airspace.corners.worth_trying(point)):
            if onward not in reached:
                total_m = flown_m + math.dist(point, onward)
                heapq.heappush(queue, (total_m + math.dist(onward, end), total_m, onward, point))
    return None
