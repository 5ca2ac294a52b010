"""A route on the air. It is cut into parts, and each rides in a command that the operator signs."""

import struct
from collections.abc import Iterator
from hashlib import sha256

from pydantic import ValidationError

from onboard.link.extension import fields
from onboard.link.records.commands import ROUTE_ID_BYTES, Command
from onboard.link.telemetry import MalformedError
from onboard.settings.route import Place, Route, Waypoint, Zone

# Ends at home; drones; waypoints; zones.
_HEAD = struct.Struct("<BBHB")
# Item; flags; latitude and longitude; height in dm above _LOWEST_M, low half; speed; hold.
_WAYPOINT = struct.Struct("<HBiiHBH")
# Inclusion; corners; radius in cm.
_ZONE = struct.Struct("<BBI")
_CORNER = struct.Struct("<ii")
_HAS_PLACE, _HAS_HEIGHT, _ABOVE_SEA, _HEIGHT_BIT_16 = 1, 2, 4, 8
_LOWEST_M = -500

# What a record holds, less the command around it.
_PART_BYTES = 144
MAX_PARTS = 64
ALL_PARTS = (1 << MAX_PARTS) - 1


def encode_route(route: Route) -> bytes:
    """Everything that decides how it is flown, which leaves out its name and notes."""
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
        return Route(
            waypoints=tuple(_waypoint(*take(_WAYPOINT)) for _ in range(waypoints)),
            zones=tuple(zone() for _ in range(zones)),
            ends_at_home=bool(ends_at_home),
            drones=drones or None,
        )
    except ValidationError:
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
