"""The preflight checks. Each looks at the facts and says pass, wait or fix, and how."""

from onboard.host.preflight import channel, clock, flock, identity, px4, vetting
from onboard.host.preflight.facts import Facts, Result
from onboard.settings import VehicleSettings

__all__ = ["Facts", "Result", "run_checks"]


def run_checks(settings: VehicleSettings, facts: Facts) -> list[Result]:
    """A check yields its problems, gravest first, and last of all its pass."""
    return [Result(name, *next(check(settings, facts))) for name, check in _CHECKS.items()]


_CHECKS = {
    "autopilot": px4.check_autopilot,
    "position": px4.check_position,
    "PX4 failsafes": px4.check_failsafes,
    "clock": clock.check_clock,
    "measurements": vetting.check_measurements,
    "identities": identity.check_identities,
    "keys": identity.check_keys,
    "link budget": channel.check_link_budget,
    "gains": flock.check_gains,
}
