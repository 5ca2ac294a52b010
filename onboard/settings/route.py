"""A route as a plan file gives it: in latitude and longitude, and not yet fitted to any fleet."""

from enum import IntEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from onboard.base.schema import Section

# Together they keep a route under 64 parts on the air.
MAX_WAYPOINTS = 500
MAX_ZONES = 16
# A way around the zones is found inside a round, which must not outlast PX4's offboard timeout.
MAX_CORNERS = 100

Place = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
"""Latitude and longitude, in degrees."""


class Payload(IntEnum):
    """The only MAV_CMDs that a route can pass on to PX4."""

    DO_DIGICAM_CONTROL = 203
    DO_MOUNT_CONFIGURE = 204
    DO_MOUNT_CONTROL = 205
    DO_SET_CAM_TRIGG_DIST = 206
    DO_SET_CAM_TRIGG_INTERVAL = 214
    SET_CAMERA_MODE = 530
    SET_CAMERA_ZOOM = 531
    SET_CAMERA_FOCUS = 532
    DO_GIMBAL_MANAGER_PITCHYAW = 1000
    IMAGE_START_CAPTURE = 2000
    IMAGE_STOP_CAPTURE = 2001
    DO_TRIGGER_CONTROL = 2003
    VIDEO_START_CAPTURE = 2500
    VIDEO_STOP_CAPTURE = 2501


class Action(Section):
    command: int = Field(description="The number of a camera or gimbal MAV_CMD")
    params: tuple[Annotated[float, Field(ge=-1e9, le=1e9)] | None, ...] = Field(
        min_length=7, max_length=7, description="Its seven parameters; null for one that is not set"
    )
    after_m: float = Field(0.0, ge=0, le=1e6, description="How far past the waypoint it is sent")

    @model_validator(mode="after")
    def _is_for_the_payload(self) -> Self:
        if self.command not in set(Payload):
            raise ValueError(f"expected a camera or gimbal command, got {self.command}")
        return self


LaneMark = Literal["none", "begins", "continues"]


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
    heading_deg: float | None = Field(
        None, ge=0, le=360, description="The nose on the way here, with `flock.heading: track`"
    )
    lane: LaneMark = Field("none", description="Its part in a lane of a survey or corridor scan")
    actions: tuple[Action, ...] = Field(
        (), max_length=255, description="The camera and gimbal items that follow it"
    )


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

    @property
    def commands(self) -> set[int]:
        """Those of all its actions."""
        return {action.command for point in self.waypoints for action in point.actions}

    @property
    def has_lanes(self) -> bool:
        return any(point.lane != "none" for point in self.waypoints)

    @property
    def has_tasks(self) -> bool:
        """It has lanes, headings or actions."""
        return any(
            point.actions or point.lane != "none" or point.heading_deg is not None
            for point in self.waypoints
        )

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
