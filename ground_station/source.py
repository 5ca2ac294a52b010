"""What the server shows: a live link, a replay or the demo."""

from typing import Literal, Protocol

from pydantic import Field

from ground_station.assessment.fleet import Fleet
from ground_station.state import Json
from ground_station.station import Station
from onboard.base.schema import Section


class Control(Section):
    """A change asked for on the page. Each source ignores what does not apply to it."""

    seek_s: float | None = Field(None, ge=0)
    speed: float | None = Field(None, ge=0.1, le=100)
    paused: bool | None = None
    defended: bool | None = None


class Source(Protocol):
    @property
    def kind(self) -> Literal["live", "replay", "demo"]: ...

    @property
    def fleet(self) -> Fleet: ...

    @property
    def station(self) -> Station | None:
        """None where there is nobody to command."""

    @property
    def unix_s(self) -> float: ...

    def poll(self, elapsed_s: float) -> bool:
        """Catch up with the time since the last call, briefly. True if there is more to do."""

    def control(self, request: Control) -> None: ...

    def controls(self) -> Json:
        """The state of the page's controls."""
