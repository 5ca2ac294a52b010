"""The `link` section of a vehicle's settings."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from onboard.base.schema import Section, SystemId

DEFAULT_TYPE = 49238
"""Type codes above 32767 are unregistered, so `link.extension_type` can move this one."""


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"([\w.-]+):(\d{1,5})", address, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:14600, got {address!r}")
    return match[1], int(match[2])


def _address(address: str) -> str:
    split_address(address)
    return address


def _group(address: str) -> str:
    if not ipaddress.IPv4Address(address).is_multicast:
        raise ValueError(f"expected an address from 224.0.0.0 to 239.255.255.255, got {address}")
    return address


def _ipv4(address: str) -> str:
    return str(ipaddress.IPv4Address(address))


Address = Annotated[str, AfterValidator(_address)]


class Profile(NamedTuple):
    """How often each thing is sent, and how long it stays valid."""

    position_s: float
    report_s: float
    status_s: float
    sighting_s: float
    relay_s: float
    """An unchanged row is relayed again this often."""
    relay_rows: int
    """The most rows that one report brings along."""
    silence_s: float
    """A neighbour not heard for this long has gone."""
    row_life_s: float
    key_s: float
    """The public key goes out this often, and sooner when somebody new is heard."""


HEARTBEAT_S = 1.0
# A period of 0 means every round.
PROFILES = {
    "full": Profile(0.0, 0.0, 0.5, 0.2, 0.5, 16, 1.0, 5.0, 2.0),
    "low_rate": Profile(0.25, 1.0, 2.0, 1.0, 4.0, 2, 3.5, 12.0, 8.0),
}


class LinkSettings(Section):
    listen: Address = Field("127.0.0.1:14600", description="UDP address to receive on")
    peers: tuple[Address, ...] = Field((), description="Unicast addresses to send to")
    broadcast: Annotated[str, AfterValidator(_ipv4)] | None = Field(
        None, description="Broadcast address to send to, on the port of `listen`"
    )
    multicast: Annotated[str, AfterValidator(_group)] | None = Field(
        None, description="Group to join and send to, on the interface and port of `listen`"
    )
    serial: str | None = Field(None, description="A serial radio's device, in place of UDP")
    baud: int = Field(57600, ge=1200, le=4_000_000, description="The serial radio's speed")
    profile: Literal["full", "low_rate"] = Field("full", description="How much to send")
    capacity_bps: int | None = Field(
        None,
        ge=1000,
        description="The radio's bit rate; by default `baud` on serial, 1 Mbit/s for Wi-Fi "
        "broadcast and 6 for unicast",
    )
    mesh_repeats: bool = Field(
        False,
        description="Every node repeats each broadcast, as 802.11s does unless `mesh_fwding` is 0",
    )
    extension_type: int = Field(
        DEFAULT_TYPE, ge=32768, le=65535, description="Type code of our V2_EXTENSION messages"
    )
    key_file: Path | None = Field(None, description="The fleet's MAVLink signing key")
    own_key_file: Path | None = Field(
        None, description="This drone's own key; by default it makes one in `storage.folder`"
    )
    prove: bool = Field(
        True,
        description="Sign all that this drone sends. Off, a slow radio carries twice the drones, "
        "but any hacked one can forge the others",
    )
    closed: bool = Field(False, description="Listen only to drones that the operator has enrolled")
    proven_target: bool = Field(
        False,
        description="Follow a named target only if the operator has enrolled its key. "
        "Unless it is given, `closed` sets it",
    )
    roster: tuple[SystemId, ...] = Field(
        (), description="The only drones to listen to; empty admits any"
    )
    expect_neighbours: bool = Field(
        False, description="It flies in a fleet, so hearing nobody at all means a dead radio"
    )

    @model_validator(mode="after")
    def _one_medium(self) -> Self:
        if self.serial and (self.peers or self.broadcast or self.multicast):
            raise ValueError("expected either serial, or peers, broadcast and multicast")
        if self.broadcast and self.multicast:
            raise ValueError("expected broadcast or multicast, not both")
        return self

    @property
    def timing(self) -> Profile:
        return PROFILES[self.profile]
