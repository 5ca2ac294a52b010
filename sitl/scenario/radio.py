"""The swarm link."""

from typing import Literal

from pydantic import Field

from onboard.base.schema import Section
from onboard.link.airtime import RECOMMENDED_BPS, Delivery


class RadioScenario(Section):
    loss: float = Field(0.0, ge=0, le=1, description="Chance that one receiver misses a packet")
    loss_run_s: float = Field(
        0.0, ge=0, le=60, description="Each link loses its packets in runs of this mean length"
    )
    delay_s: float = Field(0.0, ge=0, le=10, description="Added to every packet")
    jitter_s: float = Field(
        0.0, ge=0, le=10, description="Each packet is up to this much later, and may be overtaken"
    )
    held_s: float = Field(
        0.0, ge=0, le=10, description="Packets are kept back, and arrive together this often"
    )
    range_m: float = Field(500.0, gt=0, le=100_000, description="Drones further apart hear nothing")
    profile: Literal["full", "low_rate"] = Field("full", description="As `link.profile`")
    signed: bool = Field(False, description="Sign frames, with a key that attackers hold too")
    keys: Literal["own", "enrolled", "closed"] = Field(
        "own",
        description="Drones make their own keys; the operator enrols them; or it admits no others",
    )
    delivery: Delivery = Field(
        "broadcast",
        description="How a datagram reaches the others, which decides its airtime; "
        "`mesh` is broadcast that every node repeats",
    )
    capacity_bps: int = Field(
        RECOMMENDED_BPS,
        ge=1000,
        description="The radio's bit rate, or baud on `serial`. A full channel loses packets",
    )
