"""The swarm link."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section


class RadioScenario(Section):
    loss: float = Field(0.0, ge=0, le=1, description="Chance that one receiver misses a packet")
    delay_s: float = Field(0.0, ge=0, le=10, description="Added to every packet")
    range_m: float = Field(500.0, gt=0, le=100_000, description="Drones further apart hear nothing")
    profile: Literal["full", "low_rate"] = Field("full", description="As `link.profile`")
    signed: bool = Field(False, description="Sign frames, with a key that attackers hold too")
