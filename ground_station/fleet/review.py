"""Finds on the laptop what would otherwise stop a drone at the field."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ground_station.fleet.channels import channel_problems
from ground_station.fleet.file import FleetFile
from ground_station.fleet.service import storage_problems
from onboard.host import px4_params
from onboard.host.preflight.flock import gain_problems
from onboard.link import budget
from onboard.sensing.limits import SMALLEST_FLEET
from onboard.settings import VehicleSettings
from onboard.settings.flight import SPACING_FOR

_LEAST_RETURN_STEP_M = 3.0
_USUAL_LEGAL_HEIGHT_M = 120.0
_MESH_RATES_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)


class Design(NamedTuple):
    """A fleet file, and each drone's settings and PX4 parameters as they follow from it."""

    fleet: FleetFile
    vehicles: dict[int, VehicleSettings]
    parameters: dict[int, dict[str, float]]

    @property
    def common(self) -> VehicleSettings:
        """Any drone's settings, for the keys that all share."""
        return next(iter(self.vehicles.values()))

    @property
    def returns_m(self) -> dict[int, float]:
        return {drone: values["RTL_RETURN_ALT"] for drone, values in self.parameters.items()}


def problems(design: Design) -> list[str]:
    """What keeps the fleet from being built."""
    found = (*_flight_problems(design), *_radio_problems(design), *_px4_problems(design))
    return list(dict.fromkeys((*found, *storage_problems(design.fleet))))


def _flight_problems(design: Design) -> Iterator[str]:
    common = design.common
    yield from gain_problems(common)
    has_start = common.mission.start == "operator" or common.target.start_unix_s is not None
    if common.target.path != "hover" and len(design.vehicles) > 1 and not has_start:
        yield "target.path needs a common start: mission.start: operator, or target.start_unix_s"


def _radio_problems(design: Design) -> Iterator[str]:
    fleet, vehicles, common = design.fleet, design.vehicles, design.common
    yield from channel_problems(fleet.radio)
    share = budget.channel_share(common, len(vehicles))
    if share > budget.USABLE_SHARE:
        cure = "set link.profile: low_rate" if common.link.profile == "full" else "fly fewer drones"
        yield (
            f"{len(vehicles)} drones would use {share:.0%} of the channel, and "
            f"{budget.USABLE_SHARE:.0%} is the most that works; {cure}, or use a faster radio"
        )
    rate_mbps = (common.link.capacity_bps or 0) / 1e6
    if fleet.radio.is_wifi and rate_mbps not in _MESH_RATES_MBPS:
        rates = ", ".join(map(str, _MESH_RATES_MBPS))
        yield f"link.capacity_bps: the mesh broadcasts at one of {rates} Mbit/s, not {rate_mbps:g}"
    if common.trust.defence != "none" and not all(v.sensing.sources for v in vehicles.values()):
        yield (
            f"radio.kind: {fleet.radio.kind} has no measurements of its own; "
            "set sensing.sources, or trust.defence: none to fly unprotected"
        )


def _px4_problems(design: Design) -> Iterator[str]:
    for drone, values in design.parameters.items():
        pilot = design.vehicles[drone].autopilot.pilot
        for change in px4_params.changes(values, {}, pilot=pilot):
            yield f"px4: a drone would not fly like this; set {change.advice}"
    returns_m = design.returns_m
    for lower, upper in pairwise(sorted(returns_m, key=returns_m.__getitem__)):
        if returns_m[upper] - returns_m[lower] < _LEAST_RETURN_STEP_M:
            yield (
                f"drones {lower} and {upper} would return at {returns_m[lower]:g} and "
                f"{returns_m[upper]:g} m; keep each RTL_RETURN_ALT {_LEAST_RETURN_STEP_M:g} m "
                "from the others, or leave it to the build"
            )
            break


def cautions(design: Design) -> Iterator[str]:
    """What the operator should know, though the fleet can fly."""
    fleet, vehicles, common = design.fleet, design.vehicles, design.common
    if len(vehicles) < SMALLEST_FLEET and not common.link.closed:
        yield (
            f"fewer than {SMALLEST_FLEET} drones cannot catch every ghost by radio; "
            "set link.closed: true"
        )
    suited_m = SPACING_FOR[fleet.positioning]["separation_m"]
    if common.flock.separation_m < suited_m:
        yield (
            f"flock.separation_m is under the {suited_m:g} m that suits {fleet.positioning}; "
            "with a poor fix the flock flies wider, or stays down"
        )
    if (highest_m := max(design.returns_m.values())) > _USUAL_LEGAL_HEIGHT_M:
        yield (
            f"the highest return is at {highest_m:g} m, and many countries allow "
            f"{_USUAL_LEGAL_HEIGHT_M:g} m; a lower fence.ceiling_m lowers them all"
        )
