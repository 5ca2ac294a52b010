"""A route as a plan file gives it: in latitude and longitude, and not yet fitted to any fleet."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from onboard.base.schema import Section

# Together they keep a route under 64 parts on the air.
MAX_WAYPOINTS = 500
MAX_ZONES = 16
# A way around the zones is found inside a round, which must not outlast PX4's offboard timeout.
MAX_CORNERS = 100

Place = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
"""Latitude and longitude, in degrees."""


class Waypoint(Section):
    item: int = Field(0, ge=0, le=65535, description="Its number in the plan, for messages")
    place_deg: Place | None = Field(
        None, description="Latitude and longitude; by default, where the flock already is"
    )
    height_m: float | None = Field(
        None, ge=-500, le=9000, description="Above the origin; by default, unchanged"
    )
    above_sea: bool = Field(False, description="`height_m` is above mean sea level instead")
    speed_mps: float | None = Field(
        None, ge=0.1, le=25, description="On the way here; by default, `target.speed_mps`"
    )
    hold_s: float = Field(0.0, ge=0, le=6500, description="How long to wait here")


class Zone(Section):
    inclusion: bool = Field(description="Stay inside it. Otherwise it is a no-fly zone")
    corners_deg: tuple[Place, ...] = Field(description="A polygon's corners, or a circle's centre")
    radius_m: float = Field(0.0, ge=0, le=100_000, description="A circle's radius")

    @model_validator(mode="after")
    def _has_an_area(self) -> Self:
        corners = len(self.corners_deg)
        if not (corners == 1 if self.radius_m else corners >= 3):
            raise ValueError("expected three or more corners, or one centre and a radius")
        return self


class Route(Section):
    waypoints: tuple[Waypoint, ...] = Field(description="In the order flown")
    zones: tuple[Zone, ...] = Field((), description="The plan's fence")
    ends_at_home: bool = Field(False, description="Come home and land after the last waypoint")
    drones: int | None = Field(
        None, ge=1, le=255, description="The flock's size, which sets the room kept from zones"
    )
    name: str = Field("", description="The file that it came from")
    notes: tuple[str, ...] = Field((), description="The plan's items that are not carried out")

    @model_validator(mode="after")
    def _fits_the_link(self) -> Self:
        corners = sum(len(zone.corners_deg) for zone in self.zones)
        for what, count, most in (
            ("waypoints", len(self.waypoints), MAX_WAYPOINTS),
            ("fence polygons and circles", len(self.zones), MAX_ZONES),
            ("fence corners", corners, MAX_CORNERS),
        ):
            if count > most:
                raise ValueError(f"expected at most {most} {what}, got {count}")
        if not self.waypoints:
            raise ValueError("expected at least one waypoint")
        return self
