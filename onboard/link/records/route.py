"""A route on the air. It is cut into parts, and each rides in a command that the operator signs."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from hashlib import sha256
from typing import Any, get_args

from pydantic import ValidationError

from onboard.link.extension import fields
from onboard.link.records.commands import ROUTE_ID_BYTES, Command
from onboard.link.telemetry import MalformedError
from onboard.settings.route import Action, LaneMark, Place, Route, Waypoint, Zone

# Ends at home; drones; waypoints; zones.
_HEAD = struct.Struct("<BBHB")
# Item; flags; latitude and longitude; height in dm above _LOWEST_M, low half; speed; hold.
_WAYPOINT = struct.Struct("<HBiiHBH")
# Inclusion; corners; radius in cm.
_ZONE = struct.Struct("<BBI")
_CORNER = struct.Struct("<ii")
# The tasks follow the zones, deflated. For each waypoint: lane mark; heading; actions.
_TASK = struct.Struct("<BHB")
# MAV_CMD; its parameters; metres past the waypoint.
_ACTION = struct.Struct("<H8f")
_LANE_MARKS = get_args(LaneMark)
_NO_HEADING = 65535
_MOST_TASK_BYTES = 1 << 20
_HAS_PLACE, _HAS_HEIGHT, _ABOVE_SEA, _HEIGHT_BIT_16 = 1, 2, 4, 8
_LOWEST_M = -500

# What a record holds, less the command around it.
_PART_BYTES = 144
MAX_PARTS = 64
ALL_PARTS = (1 << MAX_PARTS) - 1


def encode_route(route: Route) -> bytes:
    """Everything that decides how it is flown, which leaves out its name and notes."""
    path, tasks = encode_path(route), b"".join(map(_encode_task, route.waypoints))
    whole = path + zlib.compress(tasks, 9)
    fits = len(whole) <= MAX_PARTS * _PART_BYTES and len(tasks) <= _MOST_TASK_BYTES
    return whole if fits and route.has_tasks else path


def _encode_task(point: Waypoint) -> bytes:
    heading = _NO_HEADING if point.heading_deg is None else round(point.heading_deg * 100)
    data = _TASK.pack(_LANE_MARKS.index(point.lane), heading, len(point.actions))
    for action in point.actions:
        params = (math.nan if value is None else value for value in action.params)
        data += _ACTION.pack(action.command, *params, action.after_m)
    return data


def _decode_task(take: Callable[[struct.Struct], tuple[Any, ...]]) -> dict[str, Any]:
    lane, heading, count = take(_TASK)
    actions = []
    for _ in range(count):
        command, *params, after_m = take(_ACTION)
        given = tuple(None if math.isnan(value) else value for value in params)
        actions.append(Action(command=command, params=given, after_m=after_m))
    heading_deg = None if heading == _NO_HEADING else heading / 100
    return {"lane": _LANE_MARKS[lane], "heading_deg": heading_deg, "actions": tuple(actions)}


def encode_path(route: Route) -> bytes:
    """Without lanes, headings and actions. It is all that release 0.2 reads of a route."""
    data = _HEAD.pack(route.ends_at_home, route.drones or 0, len(route.waypoints), len(route.zones))
    data += b"".join(map(_encode_waypoint, route.waypoints))
    for zone in route.zones:
        data += _ZONE.pack(zone.inclusion, len(zone.corners_deg), round(zone.radius_m * 100))
        data += b"".join(_CORNER.pack(*_e7(corner)) for corner in zone.corners_deg)
    return data


def _e7(place: Place) -> tuple[int, int]:
    return round(place[0] * 1e7), round(place[1] * 1e7)


def _encode_waypoint(point: Waypoint) -> bytes:
    high_bit, height_dm = divmod(round(((point.height_m or 0) - _LOWEST_M) * 10), 1 << 16)
    flags = (
        _HAS_PLACE * (point.place_deg is not None)
        | _HAS_HEIGHT * (point.height_m is not None)
        | _ABOVE_SEA * point.above_sea
        | _HEIGHT_BIT_16 * high_bit
    )
    speed_dmps, hold_ds = round((point.speed_mps or 0) * 10), round(point.hold_s * 10)
    place = _e7(point.place_deg or (0, 0))
    return _WAYPOINT.pack(point.item, flags, *place, height_dm, speed_dmps, hold_ds)


def decode_route(data: bytes) -> Route:
    offset = 0

    def take(layout: struct.Struct) -> tuple[int, ...]:
        nonlocal offset
        offset += layout.size
        return fields(layout, data[offset - layout.size : offset])

    def zone() -> Zone:
        inclusion, count, radius_cm = take(_ZONE)
        corners = [take(_CORNER) for _ in range(count)]
        places = tuple((latitude / 1e7, longitude / 1e7) for latitude, longitude in corners)
        return Zone(inclusion=bool(inclusion), corners_deg=places, radius_m=radius_cm / 100)

    ends_at_home, drones, waypoints, zones = take(_HEAD)
    try:
        points = [_waypoint(*take(_WAYPOINT)) for _ in range(waypoints)]
        fence = tuple(zone() for _ in range(zones))
        if data[offset:]:
            data, offset = zlib.decompressobj().decompress(data[offset:], _MOST_TASK_BYTES), 0
            points = [Waypoint(**dict(point) | _decode_task(take)) for point in points]
        return Route(
            waypoints=tuple(points),
            zones=fence,
            ends_at_home=bool(ends_at_home),
            drones=drones or None,
        )
    except (ValidationError, zlib.error, IndexError):
        raise MalformedError("malformed route") from None


def _waypoint(
    item: int, flags: int, latitude: int, longitude: int, height_dm: int, speed: int, hold: int
) -> Waypoint:
    height_dm += bool(flags & _HEIGHT_BIT_16) << 16
    return Waypoint(
        item=item,
        place_deg=(latitude / 1e7, longitude / 1e7) if flags & _HAS_PLACE else None,
        height_m=(height_dm + 10 * _LOWEST_M) / 10 if flags & _HAS_HEIGHT else None,
        above_sea=bool(flags & _ABOVE_SEA),
        speed_mps=speed / 10 or None,
        hold_s=hold / 10,
    )


def route_id(route: Route) -> bytes:
    return sha256(encode_route(route)).digest()[:ROUTE_ID_BYTES]


def split_route(route: Route) -> Iterator[bytes]:
    """Each part begins with its index, and the number of parts."""
    data = encode_route(route)
    starts = range(0, len(data), _PART_BYTES)
    for index, start in enumerate(starts):
        yield bytes((index, len(starts))) + data[start : start + _PART_BYTES]


class Assembly:
    """Collects the parts of one route, in any order."""

    def __init__(self) -> None:
        self.parts: dict[int, Command] = {}
        self.missing = ALL_PARTS
        """One bit for each part that is still to come."""
        self.route: Route | None = None

    def add(self, command: Command) -> Route | None:
        """Take a PART. Returns the route once it is whole."""
        if len(command.part) < 2 or not command.part[0] < command.part[1] <= MAX_PARTS:
            raise MalformedError("malformed route")
        index, count = command.part[:2]
        if self.missing >> index & 1:
            self.parts[index] = command
            self.missing &= (1 << count) - 1 & ~(1 << index)
            if not self.missing:
                pieces = (part.part[2:] for _, part in sorted(self.parts.items()))
                self.route = decode_route(b"".join(pieces))
        return self.route
