"""A vehicle's settings file."""

from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from onboard.flight.settings import (
    FailsafeSettings,
    FenceSettings,
    FlockSettings,
    LimitSettings,
    MissionSettings,
    TargetSettings,
)
from onboard.geo import Origin
from onboard.link.settings import LinkSettings
from onboard.schema import Section, SystemId
from onboard.sensing.settings import SensingSettings
from onboard.trust.settings import TrustSettings

_FORMAT_VERSION = 1
_AUTOPILOT_SCHEMES = ("udpin://", "udpout://", "tcpin://", "tcpout://", "serial://")


class AutopilotSettings(Section):
    url: str = Field(
        "udpin://127.0.0.1:14540",
        description="MAVSDK connection, such as `serial:///dev/ttyAMA0:921600`",
    )
    pilot: bool = Field(True, description="A pilot with a transmitter is standing by")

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


class FleetSettings(Section):
    """The keys that a vehicle file and a scenario have in common."""

    version: int = Field(_FORMAT_VERSION, ge=1, description="Version of this file format")
    rate_hz: float = Field(20.0, ge=5, le=100, description="Rounds per second")
    trust: TrustSettings = Field(default_factory=TrustSettings)
    flock: FlockSettings = Field(default_factory=FlockSettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)
    fence: FenceSettings = Field(default_factory=FenceSettings)
    failsafe: FailsafeSettings = Field(default_factory=FailsafeSettings)
    sensing: SensingSettings = Field(default_factory=SensingSettings)

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version > _FORMAT_VERSION:
            raise ValueError(f"format {version} needs a newer crowdvet")
        return version

    @model_validator(mode="after")
    def _flies_inside_the_fence(self) -> Self:
        if not self.fence.floor_m < self.flock.height_m < self.fence.ceiling_m:
            raise ValueError("flock.height_m: expected between fence.floor_m and fence.ceiling_m")
        return self


class VehicleSettings(FleetSettings):
    system_id: SystemId = Field(description="This drone's identity: PX4's MAV_SYS_ID")
    origin: Origin
    autopilot: AutopilotSettings = Field(default_factory=AutopilotSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    target: TargetSettings = Field(default_factory=TargetSettings)
    mission: MissionSettings = Field(default_factory=MissionSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)

    @model_validator(mode="after")
    def _not_its_own_target(self) -> Self:
        if self.target.system_id == self.system_id:
            raise ValueError("target.system_id: expected another system than this drone")
        return self
