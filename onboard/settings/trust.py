"""The `trust` section of a vehicle's settings."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section

Defence = Literal["crowd", "paper", "solo", "none"]


class TrustSettings(Section):
    defence: Defence = Field("crowd", description="The vetting rule")
    rule: str | None = Field(
        None, description="Your own `crowdvet.Rule`, as module:Class, in place of `defence`"
    )
    probation_rounds: int = Field(
        10, ge=1, le=1000, description="`crowd`: observations before a new identity can be trusted"
    )
    readmit_s: float = Field(
        5.0, ge=0, le=3600, description="`crowd`: how long a rejected identity must look clean"
    )
    window_rounds: int = Field(
        11, ge=1, le=1000, description="`paper` and `solo`: r, the observations in a verdict"
    )
