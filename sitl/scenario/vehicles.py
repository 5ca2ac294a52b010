"""The vehicles, and what goes wrong with them."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section


class VehicleScenario(Section):
    model: Literal["px4", "ideal"] = Field(
        "px4", description="Fitted to PX4's step response, or following setpoints within 0.1 s"
    )
    behind_m: float = Field(0.0, ge=0, description="How far behind the target the flock starts")
    spacing_m: float | None = Field(
        None, gt=0, description="Between drones at the start; by default what the gains give"
    )
    gnss_error_m: float = Field(
        0.0, ge=0, le=20, description="Each drone's constant position error, per axis (model only)"
    )


class Departure(Section):
    drone: int = Field(ge=1, description="The drone whose radio falls silent")
    at_s: float = Field(description="When")
