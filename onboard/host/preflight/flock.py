"""Checks that the flock's gains and spacing are safe."""

from collections.abc import Iterator

from onboard.flight.reynolds import closest_pair_m
from onboard.flight.steering import ghost_bound_m, push_bound_m
from onboard.host.preflight.facts import Facts, Finding
from onboard.settings import VehicleSettings

# Measured on PX4: 1 flies well and 3 does not.
_MAX_K_REF = 1.5


def check_gains(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    flock, target = settings.flock, settings.target
    if flock.k_ref > _MAX_K_REF:
        yield "fix", f"PX4 cannot follow flock.k_ref {flock.k_ref:g}; use {_MAX_K_REF} at most"
    gap_m = closest_pair_m(flock)
    if gap_m < flock.separation_m:
        yield (
            "fix",
            f"these gains settle drones {gap_m:.1f} m apart, inside flock.separation_m "
            f"{flock.separation_m:g}; raise k_avoid and max_push_mps, or lower k_ref",
        )
    if target.path != "hover" and target.speed_mps >= settings.limits.speed_mps:
        yield (
            "fix",
            "the target outruns the flock; lower target.speed_mps or raise limits.speed_mps",
        )
    yield (
        "pass",
        f"drones settle {gap_m:.1f} m apart; one liar can move this one "
        f"{push_bound_m(settings):.1f} m at most, and ghosts {ghost_bound_m(settings):.1f} m",
    )
