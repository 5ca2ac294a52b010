"""The fleet file: a site, its drones, their radio, and any settings that they share."""

import re
from collections import Counter
from ipaddress import IPv4Network
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from onboard.base.geo import Origin
from onboard.base.schema import Section
from onboard.settings import FleetSettings
from onboard.settings.flight import FailsafeSettings
from onboard.settings.host import AutopilotSettings, StorageSettings
from onboard.settings.link import Address, LinkSettings
from onboard.settings.mission import MissionSettings, TargetSettings
from onboard.settings.sensing import SensingSettings

STATION_HOST = 254
"""The station's place in the radio's network. A drone's is its id."""
SSH_HOST = r"[\w{][\w.@:%/{}-]*"
Positioning = Literal["gnss", "rtk"]

# A drone reads 64 at most: the build's own, the fleet's, and those of its own section.
_MOST_PARAMETERS = 24
# What the build works out, and the key that it works it out from.
_DERIVED = {
    "link": dict.fromkeys(("listen", "peers", "broadcast", "multicast", "serial", "baud"), "radio")
    | dict.fromkeys(("key_file", "own_key_file"), "the fleet's keys"),
    "mission": {"operator_key_file": "the fleet's keys"},
    "autopilot": {"params_file": "px4"},
    "target": {"route": "target.plan"},
}


def _matching(pattern: str, expected: str) -> AfterValidator:
    """These values end up in a file that a shell reads, as root."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"expected {expected}, got {text!r}")
        return text

    return AfterValidator(check)


def _number(value: object) -> object:
    """PX4 tells whole numbers from others, and so does the way that they are written."""
    if isinstance(value, str):
        try:
            return int(value) if re.fullmatch(r"[-+]?\d+", value) else float(value)
        except ValueError:
            raise ValueError(f"expected a number, got {value!r}") from None
    return value


def _parameters(parameters: dict[str, int | float]) -> dict[str, int | float]:
    for name, value in parameters.items():
        if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,15}", name):
            raise ValueError(f"expected a PX4 parameter's name, such as GF_ACTION, got {name!r}")
        if not abs(value) < 2**31:
            raise ValueError(f"{name}: {value} does not fit a PX4 parameter")
    if len(parameters) > _MOST_PARAMETERS:
        raise ValueError(f"expected at most {_MOST_PARAMETERS} parameters, got {len(parameters)}")
    if "MAV_SYS_ID" in parameters:
        raise ValueError("MAV_SYS_ID is set from each drone's id; leave it out")
    return parameters


def _network(text: str) -> str:
    if not re.fullmatch(r"(\d{1,3}\.){3}0/24", text, re.ASCII):
        raise ValueError(f"expected a network of 256 addresses, such as 10.77.0.0/24, got {text!r}")
    return str(IPv4Network(text))


Interface = Annotated[str, _matching(r"\w[\w.-]{0,14}", "an interface's name, such as wlan1")]
SshHost = Annotated[str, _matching(SSH_HOST, "a host for ssh, such as pi@drone-{id}.local")]
Parameters = Annotated[
    dict[str, Annotated[int | float, BeforeValidator(_number)]],
    BeforeValidator(lambda value: value or {}),
    AfterValidator(_parameters),
]


class RadioSettings(Section):
    kind: Literal["mesh", "adhoc", "own", "serial"] = Field(
        "mesh",
        description="`mesh` installs the recommended Wi-Fi set-up, and `adhoc` the same without "
        "802.11s; `own` is an IP network that you set up; `serial` is a telemetry radio",
    )
    interface: Interface = Field("wlan1", description="`mesh`: the drones' Wi-Fi adapter")
    country: Annotated[str, _matching("[A-Za-z]{2}", "two letters, such as CH")] | None = Field(
        None, description="`mesh`: decides the legal channels and power; by default the system's"
    )
    frequency_mhz: int = Field(2437, ge=2412, le=5885, description="`mesh`: the channel's centre")
    mesh_id: Annotated[str, _matching(r"\w[\w.-]{0,31}", "a name of up to 32 letters")] = Field(
        "crowdvet", description="`mesh`: the network's name"
    )
    network: Annotated[str, AfterValidator(_network)] = Field(
        "10.77.0.0/24", description="Each drone's address ends in its id, and the station's in 254"
    )
    port: int = Field(14600, ge=1024, le=65535, description="The swarm link's UDP port")
    unicast: bool = Field(False, description="Send to each radio in turn, in place of broadcast")
    device: str = Field("/dev/ttyUSB0", min_length=1, description="`serial`: the radio's port")
    baud: int = Field(57600, ge=1200, le=4_000_000, description="`serial`: its speed")

    @property
    def is_wifi(self) -> bool:
        """Whether the shipped script sets it up."""
        return self.kind in ("mesh", "adhoc")

    def address(self, host: int) -> str:
        return str(IPv4Network(self.network)[host])


class DroneEntry(Section):
    """One drone, with whatever sets it apart. A bare number is its id."""

    id: int = Field(ge=1, lt=STATION_HOST, description="Its identity, and PX4's MAV_SYS_ID")
    job: Literal["fly", "vet"] = Field(
        "fly", description="`vet` leaves the flying to a pilot or to another program"
    )
    ssh: SshHost | None = Field(None, description="In place of the fleet's `ssh`")
    interface: Interface | None = Field(None, description="In place of `radio.interface`")
    device: str | None = Field(None, description="In place of `radio.device`")
    autopilot: AutopilotSettings = Field(default_factory=AutopilotSettings)
    failsafe: FailsafeSettings = Field(default_factory=FailsafeSettings)
    sensing: SensingSettings = Field(default_factory=SensingSettings)
    px4: Parameters = Field({}, description="PX4 parameters for this drone alone")


class StationEntry(Section):
    interface: Interface | None = Field(None, description="In place of `radio.interface`")
    device: str | None = Field(None, description="In place of `radio.device`")
    plan: Path | None = Field(None, description="A plan to show on the map, and to rehearse")
    tiles: str | None = Field(None, description="An MBTiles file, or a tile address")
    forward: Address | None = Field(None, description="Where QGroundControl listens")


class FleetFile(FleetSettings):
    """It has every section of a vehicle file too. What it says there goes to every drone."""

    site: Origin
    drones: tuple[DroneEntry, ...] = Field(description="Each drone's id, or its own section")
    positioning: Positioning = Field("gnss", description="It decides how far apart the drones fly")
    ssh: SshHost | None = Field(
        None, description="Where `ssh` finds drone `{id}`; by default at its radio's address"
    )
    radio: RadioSettings = Field(default_factory=RadioSettings)
    station: StationEntry = Field(default_factory=StationEntry)
    px4: Parameters = Field({}, description="More PX4 parameters, for every drone")
    autopilot: AutopilotSettings = Field(default_factory=AutopilotSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    target: TargetSettings = Field(default_factory=TargetSettings)
    mission: MissionSettings = Field(default_factory=MissionSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)

    @model_validator(mode="before")
    @classmethod
    def _not_a_vehicle_file(cls, data: object) -> object:
        if isinstance(data, dict) and "system_id" in data:
            raise ValueError("this is one drone's file; `crowdvet fleet init` writes a fleet file")
        return data

    @field_validator("positioning", mode="before")
    @classmethod
    def _any_case(cls, positioning: object) -> object:
        return positioning.lower() if isinstance(positioning, str) else positioning

    @field_validator("drones", mode="before")
    @classmethod
    def _bare_ids(cls, drones: object) -> object:
        if not isinstance(drones, list | tuple) or not drones:
            raise ValueError("expected a list of ids, such as [1, 2, 3]")
        return [{"id": drone} if isinstance(drone, str | int) else drone for drone in drones]

    @field_validator("drones")
    @classmethod
    def _each_once(cls, drones: tuple[DroneEntry, ...]) -> tuple[DroneEntry, ...]:
        ((system_id, times),) = Counter(drone.id for drone in drones).most_common(1)
        if times > 1:
            raise ValueError(f"id {system_id} is listed {times} times; give each drone its own")
        return drones

    @model_validator(mode="after")
    def _leaves_the_rest_to_the_build(self) -> Self:
        owners: list[Section] = [self, *self.drones]
        for owner in owners:
            for section in _DERIVED.keys() & owner.model_fields_set:
                for key in _DERIVED[section].keys() & getattr(owner, section).model_fields_set:
                    source = _DERIVED[section][key]
                    raise ValueError(f"{section}.{key}: the build sets this from {source}")
        if self.target.system_id in self.ids:
            raise ValueError("target.system_id: expected another system than one of the drones")
        return self

    @property
    def ids(self) -> list[int]:
        return sorted(drone.id for drone in self.drones)
