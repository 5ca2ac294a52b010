"""`crowdvet plan`: rounds, time window and bandwidth for a planned fleet."""

import argparse
import json
from dataclasses import asdict

from onboard.flight.spacing import safe_speed_mps, top_speed_mps
from onboard.host.interrupts import deferred_interrupts
from onboard.sensing.limits import thin_evidence
from onboard.settings.flight import SPACING_FOR
from onboard.settings.link import PROFILES
from sitl.scenario import Scenario, vehicle_settings
from sitl.studies.options import add_options, read_options
from sitl.studies.plan import Fleet, make_plan, problems
from sitl.studies.pool import open_pool

_FIGURES = {
    "tau": ("Honest drones less hidden adversaries (τ)", "{}"),
    "bound_rounds": ("Rounds by Theorem 1", "{}"),
    "paper_rounds": ("Rounds simulated, paper", "{}"),
    "crowd_rounds": ("Rounds simulated, crowd", "{}"),
    "detection_s": ("Time to reject a drone hacked in flight", "{:.2f} s"),
    "window_s": ("Time that a perfect attack needs (Δ)", "{:.2f} s"),
    "safe_speed_rtk_mps": ("Safe speed at RTK spacing", "{:.1f} m/s"),
    "safe_speed_gnss_mps": ("Safe speed at plain GNSS spacing", "{:.1f} m/s"),
    "convergence_range_m": ("Convergence range", "{:.1f} m"),
    "sent_bytes_per_s": ("Sent by each drone", "{:,} B/s"),
    "channel_bytes_per_s": ("On the channel, with the ghosts", "{:,} B/s"),
    "usable_bytes_per_s": ("Usable on the channel", "{:,} B/s"),
    "airtime_share": ("Airtime, with the ghosts", "{:.0%}"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_options(parser, Fleet)
    parser.add_argument("--json", action="store_true", help="print the plan as JSON")


def run(args: argparse.Namespace) -> int:
    with deferred_interrupts() as interrupts, open_pool(interrupts) as pool:
        fleet = read_options(args, Fleet)
        plan = make_plan(fleet, pool)
    figures, found = asdict(plan) | _safe_speeds(fleet), list(problems(fleet, plan))
    positions_hz = 1 / max(PROFILES[fleet.profile].position_s, 1 / fleet.rate_hz)
    warnings = thin_evidence(fleet.drones, positions_hz, fleet.loss)
    warnings = [] if fleet.measurements == "uwb" else warnings
    if args.json:
        verdict = {"feasible": not found, "problems": found, "warnings": warnings}
        print(json.dumps(fleet.model_dump() | figures | verdict, indent=2))
        return 0
    for key, (label, style) in _FIGURES.items():
        print(f"{label:43}{'-' if figures[key] is None else style.format(figures[key])}")
    if found:
        print("\nThis plan does not hold:", *found, sep="\n- ")
    else:
        print("\nThis plan holds, if every drone hears every other.")
    for warning in warnings:
        print(f"Note: {warning}.")
    return 0


def _safe_speeds(fleet: Fleet) -> dict[str, float]:
    """On the link's delay, before the flock must widen or slow."""
    speeds_mps = {}
    for receiver, flock in SPACING_FOR.items():
        keys = {"rate_hz": fleet.rate_hz, "flock": flock, "limits": {"speed_mps": fleet.speed_mps}}
        settings = vehicle_settings(Scenario.model_validate(keys), "crowd", 1, hacked=False)
        speed_mps = min(limit(settings, fleet.delay_s) for limit in (safe_speed_mps, top_speed_mps))
        speeds_mps[f"safe_speed_{receiver}_mps"] = round(speed_mps, 1)
    return speeds_mps
