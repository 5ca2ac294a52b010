"""A command as the HTTP route takes it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ground_station.assessment.identity import Place
from onboard.base.schema import Section, SystemId

VerbName = Literal["takeoff", "start", "hold", "return", "land", "target"]


class Target(Section):
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)


class CommandRequest(Section):
    verb: VerbName
    drones: tuple[SystemId, ...] | None = None
    target: Target | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.verb == "target") != (self.target is not None):
            raise ValueError("`target` takes a latitude and a longitude, and no other verb does")
        if self.place == (0, 0):
            raise ValueError("0, 0 is what a receiver without a fix reports; expected a real place")
        if self.drones == ():
            raise ValueError("drones: expected at least one id")
        return self

    @property
    def place(self) -> Place | None:
        return (self.target.latitude_deg, self.target.longitude_deg) if self.target else None
