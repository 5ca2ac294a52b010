"""Checks that the flock's gains, spacing and return heights are safe."""

from collections.abc import Iterator

from onboard.control.layers import MOST_CLIMB
from onboard.control.reynolds import closest_pair_m
from onboard.flight.spacing import (
    MOST_WIDENING,
    SPARE,
    layer_m,
    safe_speed_mps,
    separation_needed_m,
    top_speed_mps,
    widening,
)
from onboard.host.preflight.facts import Facts, Finding
from onboard.settings import VehicleSettings

# Measured on PX4: 1 flies well and 3 does not.
_MAX_K_REF = 1.5
_QUOTED_DELAYS_S = (0.05, 0.3)
_RETURN_STEP_M = 3.0
_RETURN_ON_OFFBOARD_LOSS = 3


def gain_problems(settings: VehicleSettings) -> Iterator[str]:
    """What must be fixed, as far as the settings alone show it."""
    flock, target = settings.flock, settings.target
    if flock.k_ref > _MAX_K_REF:
        yield f"PX4 cannot follow flock.k_ref {flock.k_ref:g}; use {_MAX_K_REF} at most"
    gap_m = closest_pair_m(flock)
    if gap_m < flock.separation_m:
        yield (
            f"these gains settle drones {gap_m:.1f} m apart, inside flock.separation_m "
            f"{flock.separation_m:g}; raise k_avoid and max_push_mps, or lower k_ref"
        )
    needed_mps = target.speed_mps / (1 - SPARE)
    if target.path not in ("hover", "route") and needed_mps > settings.limits.speed_mps:
        yield (
            "the target outruns the flock, or leaves it no speed to resist a push; lower "
            f"target.speed_mps, or raise limits.speed_mps to {needed_mps + 0.05:.1f}"
        )


def safe_speeds(settings: VehicleSettings, delay_s: float | None = None) -> str:
    """`delay_s` is the link's, if it has been measured."""
    beyond = "widens" if settings.flock.widen else "slows"
    parts = [
        f"{min(safe_speed_mps(settings, each), top_speed_mps(settings, each)):.1f} m/s with "
        f"{1000 * each:.0f} ms of delay"
        for each in (_QUOTED_DELAYS_S if delay_s is None else [delay_s])
    ]
    return f"the safe speed is {', and '.join(parts)}; above that the flock {beyond}"


def check_gains(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    for problem in gain_problems(settings):
        yield "fix", problem
    gap_m = closest_pair_m(settings.flock)
    yield "pass", f"drones settle {gap_m:.1f} m apart; {safe_speeds(settings, facts.delay_s)}"


def check_spacing(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    flock, fence, accuracy_m = settings.flock, settings.fence, facts.vehicle.accuracy_m
    if accuracy_m is not None and facts.vehicle.position_valid:
        yield from _fit_to_accuracy(settings, accuracy_m)
    below_m, above_m = layer_m(flock), MOST_CLIMB * layer_m(flock)
    if flock.height_m - below_m < fence.floor_m or flock.height_m + below_m > fence.ceiling_m:
        yield (
            "warn",
            f"a drone whose radio fails drops {below_m:.1f} m, and the others pass up to "
            f"{above_m:.1f} m above it; leave that room between flock.height_m, fence.floor_m "
            "and fence.ceiling_m",
        )
    reported = "not reported" if accuracy_m is None else f"{accuracy_m:.2f} m"
    yield "pass", f"separation {flock.separation_m:g} m; the receiver's accuracy is {reported}"


def _fit_to_accuracy(settings: VehicleSettings, accuracy_m: float) -> Iterator[Finding]:
    flock = settings.flock
    needed_m = separation_needed_m(flock, accuracy_m)
    factor = needed_m / flock.separation_m
    if factor <= 1:
        return
    problem = (
        f"flock.separation_m {flock.separation_m:g} is too tight for the receiver's accuracy of "
        f"{accuracy_m:.1f} m"
    )
    remedy = (
        f"separation_m {needed_m:.1f}, k_avoid {flock.k_avoid * factor**2:.0f} and "
        f"max_push_mps {flock.max_push_mps * factor:.1f}"
    )
    if flock.widen and factor <= MOST_WIDENING:
        wider = widening(flock, accuracy_m)
        yield "warn", f"{problem}, so the flock will fly {wider:.1f} times as wide; set {remedy}"
    else:
        yield "fix", f"{problem}; wait for a better fix, or set {remedy}"


def check_return_height(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    """Only warnings: a hacked drone could claim anybody's height, to keep it on the ground."""
    if facts.parameters.get("COM_OBL_RC_ACT") == _RETURN_ON_OFFBOARD_LOSS:
        yield (
            "warn",
            "with COM_OBL_RC_ACT 3, a drone whose process dies climbs unheard into those that "
            "pass above it; use 5 (hold)",
        )
    own_m = facts.vehicle.return_height_m
    if own_m is None:
        yield "warn", "PX4 has not told its RTL_RETURN_ALT"
        return
    alike = [k for k, m in facts.return_heights_m.items() if abs(m - own_m) < _RETURN_STEP_M]
    if alike:
        yield (
            "warn",
            f"RTL_RETURN_ALT {own_m:g} m is within {_RETURN_STEP_M:g} m of that of drone "
            f"{', '.join(map(str, sorted(alike)))}, so they could meet in Return mode; "
            "give each drone its own",
        )
    lowest_m = settings.flock.height_m + 2 * layer_m(settings.flock)
    if own_m < lowest_m:
        yield (
            "warn",
            f"RTL_RETURN_ALT {own_m:g} m would take this drone through the flock; "
            f"use {lowest_m:.1f} m or more",
        )
    if not alike and own_m >= lowest_m:
        yield "pass", f"{own_m:g} m, unlike {len(facts.return_heights_m)} neighbours'"
