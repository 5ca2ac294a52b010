"""Checks that the fleet shares a clock."""

from collections.abc import Iterator

from onboard.host.clock import IN_STEP_S, MAX_CORRECTION_S
from onboard.host.preflight.facts import Facts, Finding, fleet_size
from onboard.settings import VehicleSettings

_SET_AGAIN = "reboot PX4 under open sky, with no ground station connected to set its clock"


def check_clock(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    target, in_company = settings.target, fleet_size(settings, facts) > 1
    common_start = settings.mission.start == "operator" or target.start_unix_s is not None
    if target.path != "hover" and in_company and not common_start:
        yield (
            "fix",
            "each drone would begin the path at its own time; "
            "set mission.start: operator, or target.start_unix_s",
        )
    needs_date = settings.link.key_file or settings.mission.operator_key_file or target.start_unix_s
    if needs_date and not facts.autopilot_clock:
        yield "wait", "signatures and start times need the date, which PX4 gets from its first fix"
    # Whoever hears even one neighbour has a usable clock, so a few bad frames ground nobody.
    if facts.dropped.get("stamp from another time") and not facts.outputs.heard:
        yield "wait", f"this clock is too far from every neighbour's to hear them; {_SET_AGAIN}"
    error_s, correction_s = facts.clock_error_s, facts.clock_correction_s
    if abs(error_s) > IN_STEP_S:
        stuck = abs(correction_s) >= MAX_CORRECTION_S and error_s * correction_s > 0
        side = "behind" if error_s > 0 else "ahead of"
        cure = f"that is too far to correct, so {_SET_AGAIN}" if stuck else "it is being corrected"
        yield "wait", f"this clock is {abs(error_s):.1f} s {side} the fleet's; {cure}"
    elif facts.clock_spread_s > 2 * IN_STEP_S:
        # A drone may happen to be in the middle while the others are still on their way.
        spread_s = facts.clock_spread_s
        yield "wait", f"the fleet's clocks are still {spread_s:.1f} s apart; see the other drones"
    source = "the autopilot's" if facts.autopilot_clock else "this computer's own"
    moved = f", moved by {correction_s:+.1f} s to match the fleet" if correction_s else ""
    yield "pass", source + moved
