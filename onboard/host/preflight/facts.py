"""What the checks are told, and what they answer."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from onboard.agent import Outputs
from onboard.flight.vehicle import Identity, VehicleState
from onboard.settings import VehicleSettings

Verdict = Literal["pass", "wait", "fix"]
Finding = tuple[Verdict, str]


class Result(NamedTuple):
    check: str
    verdict: Verdict
    message: str


class Facts(NamedTuple):
    """What the running process knows, beyond its settings."""

    vehicle: VehicleState
    identity: Identity | None
    parameters: Mapping[str, float | None]
    outputs: Outputs
    duplicates: frozenset[int]
    dropped: Mapping[str, int]
    listened_s: float
    gnss_clock: bool
    source_problems: Mapping[str, str]
    exposed_key: bool
    """Other users of this computer can read the fleet's key."""


def fleet_size(settings: VehicleSettings, facts: Facts) -> int:
    link = settings.link
    return max(len(link.roster), len(link.peers), len(facts.outputs.trusted) + 1)
