"""What the flock is asked to do."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ground_station.commander import Instruction
from ground_station.web.request import CommandKeys
from onboard.settings.mission import PathName, PathSettings
from onboard.settings.route import Route


class TargetScenario(PathSettings):
    path: PathName = Field("line", description="Its path")
    source: Literal["path", "system"] = Field(
        "path", description="Whether drones know the path, or hear FOLLOW_TARGET messages"
    )
    noise_m: float = Field(0.0, ge=0, le=1, description="`system`: error in each drone's copy")
    silent_from_s: float | None = Field(None, description="`system`: when its messages stop")

    @model_validator(mode="after")
    def _a_route_is_known(self) -> Self:
        if self.path == "route" and self.source == "system":
            raise ValueError("expected `source: path`: drones must know a route and its fence")
        return self


class ScriptedCommand(CommandKeys):
    at_s: float = Field(ge=0, description="When the simulated operator gives it")
    plan: Path | None = Field(None, description="For `route`: the file, relative to this one")
    route: Route | None = Field(None, description="What `plan` holds; filled in when it is read")

    @model_validator(mode="after")
    def _is_no_drill(self) -> Self:
        if self.verb == "drill":
            raise ValueError("a scenario has its `attack`; `fleet rehearse --drill` tries a drill")
        return self

    def instruction(self) -> Instruction:
        return self._instruction(self.route)


def mission_for(
    commands: Sequence[ScriptedCommand], *, restarts: bool, takeoff: bool
) -> dict[str, Any]:
    """The drones' `mission` section.

    Their pilots start a simulated flight. If the script must launch a drone again, or take one
    back whose process has restarted, the operator does, and says `start` at time 0.
    """
    verbs = [command.verb for command in sorted(commands, key=lambda command: command.at_s)]
    landings = [at for at, verb in enumerate(verbs) if verb in ("land", "return", "home")]
    after_landing = verbs[landings[0] :] if landings else []
    if takeoff or "takeoff" in verbs or "start" in (verbs if restarts else after_landing):
        return {"start": "operator", "takeoff": True, "repeat": True}
    return {}
