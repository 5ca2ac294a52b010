"""The station's file, `station.yaml`. An option on the command line beats the same key here."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ground_station.ids import parse_ids
from onboard.base.geo import Origin
from onboard.base.schema import Section, validate
from onboard.errors import InputError
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings, LimitSettings
from onboard.settings.link import Address, LinkSettings
from onboard.settings.mission import FenceSettings
from onboard.settings.yaml_file import load

FILE_NAME = "station.yaml"


def _ids(value: object) -> object:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple | frozenset) else value
    try:
        return parse_ids(str(text), "fleet") if text else frozenset()
    except InputError as error:
        raise ValueError(str(error).removeprefix("fleet: ")) from None


class FlightSettings(Section):
    """The keys of the drones' files that decide how they fly a plan."""

    origin: Origin
    flock: FlockSettings = Field(default_factory=FlockSettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)
    fence: FenceSettings = Field(default_factory=FenceSettings)
    transit_mps: float = Field(2.5, ge=0.1, le=25, description="Their `target.transit_mps`")
    profile: Literal["full", "low_rate"] = Field("full", description="Their `link.profile`")

    def as_a_drones(self) -> VehicleSettings:
        tree = self.model_dump(exclude={"transit_mps", "profile"})
        tree |= {"target": {"transit_mps": self.transit_mps}, "link": {"profile": self.profile}}
        return validate(VehicleSettings, tree | {"system_id": 1}, "flight")


class StationSettings(Section):
    fleet: Annotated[frozenset[int], BeforeValidator(_ids)] = Field(
        frozenset(), description="The launched drones, such as `1-6,9`"
    )
    link: LinkSettings = Field(default_factory=LinkSettings, description="The swarm link")
    keys: Path | None = Field(None, description="The folder with fleet.key, operator.key or both")
    logs: Path | None = Field(None, description="The folder for new logs")
    tiles: str | None = Field(None, description="An MBTiles file, or a tile address")
    plan: Path | None = Field(None, description="A plan to show on the map, ready to send")
    flight: FlightSettings | None = Field(
        None, description="How the drones fly, for a plan's preview; `fleet build` writes it"
    )
    forward: Address | None = Field(None, description="Where QGroundControl listens")
    host: str | None = Field(None, description="The address on which to serve the page")
    port: int | None = Field(None, ge=0, le=65535, description="The page's port")


def load_station(path: Path) -> StationSettings:
    """Read a station's file, or the one in a folder. Its paths count from the file."""
    if path.suffix.lower() == ".tlog":
        raise InputError(f"{path} is a log; give it as --replay {path}")
    if path.is_dir():
        # The folder of a whole built fleet holds the station's.
        nested = path / "station" / FILE_NAME
        path = nested if nested.exists() and not (path / FILE_NAME).exists() else path / FILE_NAME
    settings = load(StationSettings, path)
    if not settings.model_fields_set:
        raise InputError(f"{path}: it has no settings; copy it again, or build the fleet again")
    for name in ("key_file", "roster"):
        if getattr(settings.link, name):
            raise InputError(f"{path}: link.{name} is for drones; a station has `keys` and `fleet`")
    paths = {"keys": settings.keys, "logs": settings.logs, "plan": settings.plan}
    moved: dict[str, object] = {
        name: path.parent / value.expanduser() for name, value in paths.items() if value
    }
    if settings.tiles and "://" not in settings.tiles:
        moved["tiles"] = str(path.parent / Path(settings.tiles).expanduser())
    return settings.model_copy(update=moved)
