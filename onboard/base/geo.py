"""Global positions, and the north-east-down frame in which a drone does its sums."""

import math
from typing import NamedTuple

from pydantic import Field

from onboard.base.schema import Section

Vector = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)

# The sphere that PX4 projects on.
_METRES_PER_DEG = math.radians(6_371_000.0)


class Motion(NamedTuple):
    position_ned_m: Vector
    velocity_ned_mps: Vector


class Origin(Section):
    latitude_deg: float = Field(ge=-85, le=85, description="Latitude of the flying field")
    longitude_deg: float = Field(ge=-180, le=180, description="Longitude of the flying field")
    altitude_m: float = Field(ge=-500, le=9000, description="Its ground above mean sea level")


class LocalFrame:
    """A flat map around `origin`. Lengths within 10 km of it are right to 0.3% below 60°."""

    def __init__(self, origin: Origin) -> None:
        self._latitude_deg = origin.latitude_deg
        self._longitude_deg = origin.longitude_deg
        self._altitude_m = origin.altitude_m
        self._east_m_per_deg = _METRES_PER_DEG * math.cos(math.radians(origin.latitude_deg))

    def to_ned(self, latitude_deg: float, longitude_deg: float, altitude_m: float) -> Vector:
        return (
            (latitude_deg - self._latitude_deg) * _METRES_PER_DEG,
            ((longitude_deg - self._longitude_deg + 180.0) % 360.0 - 180.0) * self._east_m_per_deg,
            self._altitude_m - altitude_m,
        )

    def to_global(self, position_ned_m: Vector) -> Vector:
        """Latitude, longitude and altitude above mean sea level."""
        north_m, east_m, down_m = position_ned_m
        return (
            self._latitude_deg + north_m / _METRES_PER_DEG,
            (self._longitude_deg + east_m / self._east_m_per_deg + 180) % 360 - 180,
            self._altitude_m - down_m,
        )


def moved(start: Vector, direction: Vector, amount: float) -> Vector:
    """`start + amount * direction`."""
    return (
        start[0] + direction[0] * amount,
        start[1] + direction[1] * amount,
        start[2] + direction[2] * amount,
    )


def capped(vector: Vector, limit: float) -> Vector:
    """`vector`, shortened to `limit` if it is longer."""
    length = math.hypot(*vector)
    return vector if length <= limit else moved(ZERO, vector, limit / length)


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def level(vector: Vector) -> Vector:
    """Its horizontal part."""
    return vector[0], vector[1], 0.0


def towards(start: Vector, end: Vector, most: float) -> Vector:
    """`end`, or the point on the way to it that is `most` from `start`."""
    distance = math.dist(start, end)
    return end if distance <= most else moved(start, moved(end, start, -1), most / distance)
