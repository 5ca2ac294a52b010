"""The vehicles, and what goes wrong with them."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from onboard.base.schema import Section, SystemId

FaultKind = Literal["radio", "mute", "deaf", "process", "gnss", "jump", "spoof", "battery", "late"]

# MPC_Z_VEL_MAX_UP and MPC_Z_VEL_MAX_DN.
CLIMB_MAX_MPS, DESCENT_MAX_MPS = 3.0, 1.5


class VehicleScenario(Section):
    model: Literal["px4", "ideal"] = Field(
        "px4", description="PX4's control loops, or following setpoints within 0.1 s"
    )
    drag_per_s: float = Field(
        0.35,
        ge=0,
        le=2,
        description="Drag in m/s² for each m/s of airspeed. The default leans 10° into 5 m/s",
    )
    max_speed_mps: float = Field(
        20.0,
        gt=0,
        le=20,
        description="PX4's `MPC_XY_VEL_MAX`, to which it cuts every setpoint. PX4 comes with 12",
    )
    behind_m: float = Field(0.0, ge=0, description="How far behind the target the flock starts")
    spacing_m: float | None = Field(
        None, gt=0, description="Between drones at the start; by default what the gains give"
    )
    gnss_error_m: float = Field(
        0.0, ge=0, le=20, description="Each drone's constant position error, per axis (model only)"
    )
    gnss_drift_m: float = Field(
        0.0, ge=0, le=20, description="A slow wander of that error: its deviation on each axis"
    )
    velocity_error_mps: float = Field(
        0.0,
        ge=0,
        le=2,
        description="A wander of each drone's velocity estimate, on each axis (model only). "
        "On PX4's simulator it is about 0.2",
    )
    clock_error_s: float = Field(
        0.1,
        ge=0,
        le=5,
        description="Each drone's clock stays off by up to this, either way (model only)",
    )

    @property
    def accuracy_m(self) -> float:
        """What a receiver with these errors reports."""
        return math.hypot(self.gnss_error_m, self.gnss_drift_m)


USUAL = VehicleScenario()


class WindScenario(Section):
    speed_mps: float = Field(0.0, ge=0, le=20, description="The steady wind")
    gust_mps: float = Field(0.0, ge=0, le=10, description="Gusts on top of it, root mean square")
    from_deg: float | None = Field(
        None, ge=-360, le=360, description="Where it comes from; by default the seed decides"
    )


class Fault(Section):
    kind: FaultKind = Field(description="What fails")
    at_s: float = Field(description="When it begins; for `late`, when the drone joins")
    for_s: float | None = Field(
        None, gt=0, description="How long it lasts, or a `spoof` drifts; by default, to the end"
    )
    drones: tuple[SystemId, ...] | None = Field(None, description="Whom it hits; by default, all")
    size_m: float = Field(
        3.5, gt=0, le=1000, description="`jump` and `spoof`: how far the estimate moves"
    )
    towards_deg: float | None = Field(
        None, ge=-360, le=360, description="And which way; by default each drone's goes its own"
    )

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.drones == ():
            raise ValueError("drones: expected at least one; leave the key out to hit them all")
        if self.kind == "late" and self.for_s:
            raise ValueError("for_s: a late drone joins at at_s and stays; leave this key out")
        for key in ("size_m", "towards_deg"):
            given = getattr(self, key) != Fault.model_fields[key].default
            if given and self.kind not in ("jump", "spoof"):
                raise ValueError(
                    f"{key}: only a jump or a spoof has one, and this fault is {self.kind}"
                )
        return self

    def is_active(self, time_s: float) -> bool:
        if self.kind == "late":
            return time_s < self.at_s
        return self.at_s <= time_s < self.at_s + (self.for_s or math.inf)


class Departure(Section):
    drone: int = Field(ge=1, description="The drone whose radio falls silent")
    at_s: float = Field(description="When")
