"""Checks that the fleet shares a clock."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding, fleet_size
from onboard.settings import VehicleSettings


def check_clock(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    target, in_company = settings.target, fleet_size(settings, facts) > 1
    common_start = settings.mission.start == "operator" or target.start_unix_s is not None
    if target.path != "hover" and in_company and not common_start:
        yield (
            "fix",
            "each drone would begin the path at its own time; "
            "set mission.start: operator, or target.start_unix_s",
        )
    if facts.gnss_clock:
        yield "pass", "set from the autopilot"
    if settings.link.key_file or settings.mission.operator_key_file or settings.target.start_unix_s:
        yield "wait", "signatures and start times need GNSS time, which PX4 has not yet given"
    yield "pass", "this computer's own; nothing here needs a shared one"
