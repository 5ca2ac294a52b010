"""The sections that say where a vehicle flies, and what starts and ends its flight."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from onboard.base.schema import Section, SystemId
from onboard.settings.route import Route

Exit = Literal["hold", "return", "land"]
PathName = Literal["hover", "line", "circle", "zigzag", "route"]


class FenceSettings(Section):
    radius_m: float = Field(200.0, ge=5, le=50_000, description="Around the origin")
    floor_m: float = Field(5.0, ge=0, le=500, description="Lowest height above the origin")
    ceiling_m: float = Field(60.0, ge=2, le=1000, description="Greatest height above the origin")
    margin_m: float = Field(
        10.0, ge=0, description="The target is followed only this far inside, to leave room"
    )

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.floor_m >= self.ceiling_m:
            raise ValueError("expected floor_m below ceiling_m")
        if self.margin_m >= self.radius_m:
            raise ValueError("expected margin_m below radius_m")
        return self


class PathSettings(Section):
    path: PathName = Field("hover", description="The scripted path, which begins at the origin")
    speed_mps: float = Field(2.0, ge=0, le=25, description="Speed along the path")
    heading_deg: float = Field(0.0, ge=-360, le=360, description="Its direction, from north")
    radius_m: float = Field(20.0, ge=1, le=10_000, description="Radius of `circle`")
    leg_m: float = Field(20.0, ge=1, le=10_000, description="Length of a leg of `zigzag`")
    plan: Path | None = Field(
        None,
        description="For `route`: a QGroundControl .plan or QGC WPL file, relative to this one",
    )
    route: Route | None = Field(None, description="What `plan` holds; filled in when it is read")
    transit_mps: float = Field(
        2.5, ge=0.1, le=25, description="Speed to a new target, to a route's start, and home"
    )

    @model_validator(mode="after")
    def _route_has_a_plan(self) -> Self:
        if (self.path == "route") != bool(self.plan or self.route):
            raise ValueError("expected `path: route` and `plan: FILE` together")
        return self


class TargetSettings(PathSettings):
    system_id: SystemId | None = Field(
        None, description="Follow this system's FOLLOW_TARGET or position, in place of a path"
    )
    timeout_s: float = Field(3.0, gt=0, le=12, description="That system is lost after this silence")
    adversaries: int = Field(
        1, ge=0, le=100, description="W-MSR's F: the extreme estimates dropped on each side"
    )
    max_correction_m: float = Field(
        2.0, ge=0, le=100, description="How far neighbours can move our own estimate"
    )
    start_unix_s: float | None = Field(
        None, ge=0, description="When the path begins; by default, when flocking is started"
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.system_id and self.path != "hover":
            raise ValueError("expected either path or system_id")
        return self


class MissionSettings(Section):
    start: Literal["pilot", "operator", "auto"] = Field(
        "pilot",
        description="What starts the flight: the pilot's offboard switch, the operator's command, "
        "or the program itself, once",
    )
    takeoff: bool = Field(False, description="Let `operator` and `auto` arm and take off")
    repeat: bool = Field(
        False, description="Once landed and disarmed, wait for another sortie instead of exiting"
    )
    duration_s: float | None = Field(None, gt=0, description="End after flocking for this long")
    on_finish: Exit = Field("land", description="The PX4 mode to end in after `duration_s`")
    on_stop: Exit = Field("hold", description="The PX4 mode to end in on SIGTERM or Ctrl-C")
    operator_key_file: Path | None = Field(
        None, description="The operator's public key; without it no command is obeyed"
    )
