"""What the checks are told, and what they answer."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from onboard.agent import Keys, Outputs
from onboard.flight.vehicle import Identity, VehicleState
from onboard.settings import VehicleSettings

Verdict = Literal["pass", "warn", "wait", "fix"]
"""`wait` may end by itself, and `fix` needs a person. `warn` does not hold up the flight."""
Finding = tuple[Verdict, str]


class Result(NamedTuple):
    check: str
    verdict: Verdict
    message: str

    @property
    def blocks(self) -> bool:
        return self.verdict in ("wait", "fix")


class Facts(NamedTuple):
    """What the running process knows, beyond its settings."""

    vehicle: VehicleState
    identity: Identity | None
    parameters: Mapping[str, float | None]
    outputs: Outputs
    duplicates: frozenset[int]
    dropped: Mapping[str, int]
    listened_s: float
    autopilot_clock: bool
    """The clock has been set from the autopilot's."""
    source_problems: Mapping[str, str]
    exposed_keys: Sequence[Path] = ()
    """Secret keys that other users of this computer can read."""
    keys: Keys = Keys()
    rates_hz: Mapping[str, float] = {}
    """How often PX4's messages arrive, by name."""
    streams_settled: bool = True
    """PX4 has had time to change to the rates that it was asked for."""
    listed_parameters: Mapping[str, float] = {}
    """Those of `autopilot.params_file`."""
    setup_faults: Sequence[Finding] = ()
    """A device, port or file that cannot be opened."""
    clock_error_s: float = 0.0
    """The fleet's clock less ours."""
    clock_spread_s: float = 0.0
    clock_correction_s: float = 0.0
    restart_objection: str | None = None
    differing: Sequence[str] = ()
    """The settings keys in which this drone is the odd one of the fleet."""
    return_heights_m: Mapping[int, float] = {}
    """The trusted neighbours'."""
    hears_transmitter: bool = True
    """PX4 has stick input from a pilot."""
    transmitting: bool = False
    """`check` only listens, so nobody hears it."""
    delay_s: float | None = None
    """The swarm link's, once the neighbours have echoed this drone's clock."""


def fleet_size(settings: VehicleSettings, facts: Facts) -> int:
    link = settings.link
    return max(len(link.roster), len(link.peers), len(facts.outputs.trusted) + 1)
