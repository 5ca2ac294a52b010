"""What the flock is asked to do."""

from typing import Literal

from pydantic import Field

from onboard.settings.mission import PathSettings


class TargetScenario(PathSettings):
    path: Literal["hover", "line", "circle", "zigzag"] = Field("line", description="Its path")
    source: Literal["path", "system"] = Field(
        "path", description="Whether drones know the path, or hear FOLLOW_TARGET messages"
    )
    noise_m: float = Field(0.0, ge=0, le=1, description="`system`: error in each drone's copy")
    silent_from_s: float | None = Field(None, description="`system`: when its messages stop")
