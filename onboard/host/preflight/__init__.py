"""The preflight checks. Each looks at the facts and says pass, wait or fix, and how."""

from collections.abc import Callable, Iterator

from onboard.host.preflight import (
    camera,
    channel,
    clock,
    flock,
    identity,
    position,
    px4,
    setup,
    vetting,
)
from onboard.host.preflight.facts import Facts, Finding, Result
from onboard.settings import VehicleSettings

__all__ = ["Facts", "Result", "run_checks"]

_Check = Callable[[VehicleSettings, Facts], Iterator[Finding]]

_CHECKS: dict[str, _Check] = {
    "set-up": setup.check_setup,
    "autopilot": px4.check_autopilot,
    "autopilot link": px4.check_rates,
    "position": position.check_position,
    "PX4 failsafes": px4.check_failsafes,
    "restart": setup.check_restart,
    "clock": clock.check_clock,
    "measurements": vetting.check_measurements,
    "identities": identity.check_identities,
    "keys": identity.check_keys,
    "settings": setup.check_settings,
    "link budget": channel.check_link_budget,
    "gains": flock.check_gains,
    "spacing": flock.check_spacing,
    "return height": flock.check_return_height,
    "camera": camera.check_camera,
}
# Without a flight there is nothing to take over, to start or to steer.
_FOR_VETTING = (
    "set-up",
    "autopilot link",
    "clock",
    "measurements",
    "identities",
    "keys",
    "link budget",
)


def run_checks(settings: VehicleSettings, facts: Facts, *, flying: bool = True) -> list[Result]:
    """Every problem of every check, and the pass of each check that has nothing in the way.

    A check yields its problems, gravest first, and is read as far as its first pass.
    """
    results = []
    for name in _CHECKS if flying else _FOR_VETTING:
        found: list[Result] = []
        for finding in _CHECKS[name](settings, facts):
            result = Result(name, *finding)
            if result.verdict != "pass" or not any(each.blocks for each in found):
                found.append(result)
            if result.verdict == "pass":
                break
        results += found
    return results
