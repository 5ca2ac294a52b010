"""The sections about the companion computer: its autopilot link and its storage."""

from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from onboard.base.schema import Section

_AUTOPILOT_SCHEMES = ("udpin://", "udpout://", "tcpin://", "tcpout://", "serial://")


class AutopilotSettings(Section):
    url: str = Field(
        "udpin://127.0.0.1:14540",
        description="MAVSDK connection, such as `serial:///dev/ttyAMA0:921600`",
    )
    pilot: bool = Field(True, description="A pilot with a transmitter is standing by")
    params_file: Path | None = Field(
        None,
        description="PX4 parameters that this drone must have, in QGroundControl's format; "
        "`crowdvet check --set-params` sets them",
    )

    @field_validator("url")
    @classmethod
    def _known_scheme(cls, url: str) -> str:
        if not url.startswith(_AUTOPILOT_SCHEMES):
            raise ValueError(f"expected one of {', '.join(_AUTOPILOT_SCHEMES)}, got {url!r}")
        return url


class StorageSettings(Section):
    folder: Path | None = Field(
        None, description="For flight logs and the saved clock; without it nothing is stored"
    )
    log_mb: float = Field(200.0, gt=0, description="Size at which one flight's log stops")
    total_mb: float = Field(2000.0, gt=0, description="The oldest logs go to stay under this")

    @model_validator(mode="after")
    def _one_log_fits(self) -> Self:
        if self.log_mb > self.total_mb:
            raise ValueError("expected log_mb no larger than total_mb")
        return self
