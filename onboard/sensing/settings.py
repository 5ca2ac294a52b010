"""The `sensing` section of a vehicle's settings."""

from pydantic import Field

from onboard.schema import Section


class SensingSettings(Section):
    sources: tuple[str, ...] = Field((), description="Where live measurements come from")
