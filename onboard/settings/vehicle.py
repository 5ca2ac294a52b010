"""A vehicle's settings file."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from onboard.base.geo import Origin
from onboard.base.schema import Section, SystemId
from onboard.settings.flight import FailsafeSettings, FlockSettings, LimitSettings
from onboard.settings.host import AutopilotSettings, StorageSettings
from onboard.settings.link import LinkSettings
from onboard.settings.mission import FenceSettings, MissionSettings, TargetSettings
from onboard.settings.sensing import SensingSettings
from onboard.settings.trust import TrustSettings

_FORMAT_VERSION = 1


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

    @model_validator(mode="before")
    @classmethod
    def _closes_the_targets_id_too(cls, tree: object) -> object:
        match tree:
            case {
                "link": {"closed": True} as link,
                "target": {"system_id": int()} as target,
                **rest,
            }:
                return {**rest, "target": target, "link": {"proven_target": True, **link}}
        return tree

    @model_validator(mode="after")
    def _not_its_own_target(self) -> Self:
        if self.target.system_id == self.system_id:
            raise ValueError("target.system_id: expected another system than this drone")
        return self
