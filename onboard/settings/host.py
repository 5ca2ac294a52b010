"""The sections about the companion computer: its autopilot link and its storage."""

import re
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from onboard.base.schema import Section

_AUTOPILOT_SCHEMES = ("udpin://", "udpout://", "tcpin://", "tcpout://", "serial://")
# MAVSDK's, for an address that gives none.
_DEFAULT_BAUD = 57600


def split_serial_url(url: str) -> tuple[str, int]:
    """The device and its baud rate. A name under /dev/serial/by-path has colons of its own."""
    match = re.fullmatch(r"serial://([^\0]+?)(?::([1-9]\d{2,6}))?", url, re.ASCII)
    if not match:
        raise ValueError(f"expected serial://DEVICE:BAUD, got {url!r}")
    return match[1], int(match[2] or _DEFAULT_BAUD)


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
        if url.startswith("serial://"):
            split_serial_url(url)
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
