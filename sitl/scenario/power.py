"""How hacked radios vary their transmit power."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section


class PowerScenario(Section):
    """Each ghost and each spawner varies on its own, so no two have the same level."""

    kind: Literal["offset", "jitter", "wander"] = Field(
        "wander", description="Fixed for each identity, new for each packet, or drifting"
    )
    db: float = Field(0.0, ge=0, le=30, description="Standard deviation of the change, dB")
    over_s: float = Field(
        1.0, ge=0.05, le=1000, description="`wander`: time over which the power decorrelates, s"
    )
