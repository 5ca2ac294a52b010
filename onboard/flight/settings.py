"""The sections of a vehicle's settings that shape its flight."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from onboard.schema import Section, SystemId

Response = Literal["continue", "hold", "return", "land"]
Exit = Literal["hold", "return", "land"]


class FlockSettings(Section):
    height_m: float = Field(15.0, ge=2, le=500, description="Flying height above the origin")
    k_ref: float = Field(0.6, gt=0, le=10, description="Pull towards the target, 1/s")
    k_avoid: float = Field(3.0, ge=0, le=100, description="Push from each neighbour, m²/s")
    k_match: float = Field(0.2, ge=0, le=10, description="Velocity matching, m")
    feed_forward: bool = Field(True, description="Add the target's velocity, to remove the lag")
    reach_m: float | None = Field(
        None, gt=0, description="Neighbours fade out of the law towards this distance"
    )
    max_push_mps: float = Field(
        1.5, gt=0, le=20, description="The most that one neighbour adds to the law"
    )
    separation_m: float = Field(
        2.5, gt=0, le=100, description="The distance that the separation step defends"
    )


class LimitSettings(Section):
    speed_mps: float = Field(4.5, gt=0, le=25, description="Horizontal speed")
    climb_mps: float = Field(1.5, gt=0, le=8, description="Vertical speed, up or down")
    acceleration_mps2: float = Field(
        6.0, ge=0.5, le=1000, description="How fast the setpoint may change"
    )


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
    path: Literal["hover", "line", "circle", "zigzag"] = Field(
        "hover", description="The scripted path, which begins at the origin"
    )
    speed_mps: float = Field(2.0, ge=0, le=25, description="Speed along the path")
    heading_deg: float = Field(0.0, ge=-360, le=360, description="Its direction, from north")
    radius_m: float = Field(20.0, ge=1, le=10_000, description="Radius of `circle`")
    leg_m: float = Field(20.0, ge=1, le=10_000, description="Length of a leg of `zigzag`")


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
    duration_s: float | None = Field(None, gt=0, description="End after flocking for this long")
    on_finish: Exit = Field("land", description="The PX4 mode to end in after `duration_s`")
    on_stop: Exit = Field("hold", description="The PX4 mode to end in on SIGTERM or Ctrl-C")
    operator_key_file: Path | None = Field(
        None, description="The operator's public key; without it no command is obeyed"
    )


class FailsafeSettings(Section):
    target_lost: Exit = Field("hold", description="When the target is silent")
    swarm_lost: Response = Field("hold", description="When no vetted neighbour is heard any more")
    blind: Response = Field("hold", description="When neighbours are heard but not measured")
    low_battery: Response = Field("return", description="At `low_battery_percent` or below")
    low_battery_percent: int = Field(25, ge=0, le=100, description="Keep it above PX4's own")
    breach: Exit = Field("hold", description="When outside the fence or its height band")
    rejected: Response = Field("hold", description="When most trusted neighbours reject this drone")
