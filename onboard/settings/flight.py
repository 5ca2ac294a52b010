"""The sections of a vehicle's settings that shape its flight."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from onboard.base.schema import Section
from onboard.settings.mission import Exit

Response = Literal["continue", "hold", "return", "land"]


def _class_name(name: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+", name):
        raise ValueError(f"expected module:Class, such as formation:Ring, got {name!r}")
    return name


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
        2.5, gt=0, le=100, description="The distance that the guard keeps between drones"
    )
    widen: bool = Field(
        True, description="Fly further apart when the accuracy, speed or delay calls for it"
    )
    controller: Annotated[str, AfterValidator(_class_name)] | None = Field(
        None, description="Your own flocking law, as module:Class"
    )
    formation: Literal["reynolds", "abreast"] = Field(
        "reynolds", description="`abreast` flies a route in a line, and shares out a survey's lanes"
    )
    heading: Literal["fixed", "track"] = Field(
        "fixed", description="`track` turns the nose along the way, or to the plan's own heading"
    )


SPACING_FOR = {
    "rtk": {"k_avoid": 3.0, "max_push_mps": 1.5, "separation_m": 2.5},
    "gnss": {"k_avoid": 18.0, "max_push_mps": 3.6, "separation_m": 6.0},
}
"""`flock` keys that suit each kind of receiver. Drones settle 3.3 m and 8 m apart."""


class LimitSettings(Section):
    speed_mps: float = Field(4.5, gt=0, le=25, description="Horizontal speed")
    climb_mps: float = Field(1.5, gt=0, le=8, description="Vertical speed, up or down")
    acceleration_mps2: float = Field(
        6.0, ge=0.5, le=1000, description="How fast the setpoint may change"
    )


class FailsafeSettings(Section):
    target_lost: Exit = Field("hold", description="When the target is silent")
    swarm_lost: Response = Field("hold", description="When no vetted neighbour is heard any more")
    blind: Response = Field("hold", description="When neighbours are heard but not measured")
    low_battery: Response = Field("return", description="At `low_battery_percent` or below")
    low_battery_percent: int = Field(25, ge=0, le=100, description="Keep it above PX4's own")
    breach: Exit = Field("hold", description="When outside the fence or its height band")
    rejected: Response = Field("hold", description="When most trusted neighbours reject this drone")
