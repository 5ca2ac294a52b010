"""A command as the HTTP route takes it."""

import json
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ground_station.commander import Instruction
from onboard.base.schema import Section, SystemId
from onboard.errors import InputError
from onboard.link.records.commands import Verb
from onboard.link.records.drill import LONGEST_S, SHORTEST_S, USUAL_S, DrillOrder
from onboard.route.plan_file import parse_plan
from onboard.settings.route import Place, Route

VerbName = Literal[
    "takeoff",
    "start",
    "hold",
    "target",
    "route",
    "height",
    "home",
    "return",
    "land",
    "expel",
    "admit",
    "drill",
]

# Each argument, the verbs that take it, and what it is.
_ARGUMENTS = {
    "target": (("target",), "a latitude and a longitude"),
    "height_m": (("height",), "`height_m`"),
    "plan": (("route",), "a `plan`"),
    "ids": (("expel", "admit"), "`ids`"),
}


class Target(Section):
    latitude_deg: float = Field(ge=-90, le=90, description="The place's latitude")
    longitude_deg: float = Field(ge=-180, le=180, description="The place's longitude")


class CommandKeys(Section):
    """What a request and a scenario's scripted command have in common."""

    verb: VerbName = Field(description="What to do")
    drones: tuple[SystemId, ...] | None = Field(None, description="Who does it; by default, all")
    target: Target | None = Field(None, description="For `target`")
    height_m: float | None = Field(
        None, gt=0, le=1000, description="For `height`: metres above the origin"
    )
    ids: tuple[SystemId, ...] | None = Field(
        None, description="For `expel` and `admit`: who is put out of the fleet, or let back in"
    )
    lasting: bool = Field(False, description="For `expel`: it outlasts a restart, until `admit`")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for key, (verbs, what) in _ARGUMENTS.items():
            if (self.verb in verbs) != (getattr(self, key) is not None):
                names = " or ".join(f"`{verb}`" for verb in verbs)
                raise ValueError(f"{names} takes {what}, and no other verb does")
        if self.lasting and self.verb != "expel":
            raise ValueError("only `expel` can be lasting")
        if self.place == (0, 0):
            raise ValueError("0, 0 is what a receiver without a fix reports; expected a real place")
        for key in ("drones", "ids"):
            if getattr(self, key) == ():
                raise ValueError(f"{key}: expected at least one id")
        return self

    @property
    def place(self) -> Place | None:
        return (self.target.latitude_deg, self.target.longitude_deg) if self.target else None

    def _instruction(self, route: Route | None) -> Instruction:
        ids = frozenset(self.ids or ())
        return Instruction(
            Verb[self.verb.upper()], self.place, self.height_m, ids, route, lasting=self.lasting
        )


class CommandRequest(CommandKeys):
    plan: str | dict[str, Any] | None = None
    """The text of a `.plan` or `QGC WPL` file, or a `.plan` as an object."""
    name: str = Field("plan", max_length=255)
    """What messages call the plan."""
    station_clock_s: float | None = None
    """What the station's clock read just before the command was given."""
    may_launch: frozenset[SystemId] | None = None
    """For `takeoff` and `start`: any other drone that is on the ground stays there."""
    ghost_s: int = Field(USUAL_S, ge=SHORTEST_S, le=LONGEST_S)
    """For `drill`: how long the ghost is on the air."""
    wait: bool = True
    """Whether the answer waits for the drones' own."""

    def instruction(self) -> Instruction:
        """Raises an `InputError` if the plan cannot be flown."""
        if self.verb == "drill":
            if not self.drones or len(self.drones) > 1:
                raise InputError("drill: name the one drone that sends the ghost, as in --drones 3")
            return Instruction(Verb.DRILL, drill=DrillOrder(self.drones[0], 0, self.ghost_s))
        text = json.dumps(self.plan) if isinstance(self.plan, dict) else self.plan
        return self._instruction(None if text is None else parse_plan(text, self.name))
