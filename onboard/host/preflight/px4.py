"""Checks the autopilot, the link to it, and its failsafes."""

from collections.abc import Iterator

from onboard.host import px4_params
from onboard.host.preflight.facts import Facts, Finding
from onboard.link.records.status import Trouble
from onboard.settings import VehicleSettings

_OLDEST_PX4 = (1, 15)
_NEWEST_PX4 = (1, 18)
_UNNUMBERED = (0, 0, 0)
# Half of what is asked for. PX4 slows all its streams alike to fit the port, so these two also
# tell how soon a takeover is noticed.
_LEAST_HZ = {"GLOBAL_POSITION_INT": 10.0, "ESTIMATOR_STATUS": 4.0}
_FASTER_PORT = (
    "use TELEM2 with MAV_1_CONFIG 102, MAV_1_MODE 2, MAV_1_RATE 0 and SER_TEL2_BAUD 921600, "
    "reboot PX4, and give that baud rate in autopilot.url"
)
_OR_LET_CHECK = "`crowdvet check --set-params` does it"


def _is_heard(facts: Facts) -> bool:
    return facts.identity is not None and Trouble.AUTOPILOT_LOST not in facts.outputs.troubles


def check_autopilot(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    identity, vehicle, url = facts.identity, facts.vehicle, settings.autopilot.url
    if identity is None or not _is_heard(facts):
        hint = "the cable and PX4's port"
        if url.startswith("serial:"):
            hint = "the cable and the baud rate; TELEM2 is off until MAV_1_CONFIG is 102"
        yield "wait", f"no heartbeat on {url}; check {hint}"
        return
    if not identity.is_px4:
        yield "fix", "the autopilot is not PX4, whose modes and failsafes crowdvet relies on"
        return
    if identity.system_id != settings.system_id:
        yield (
            "fix",
            f"PX4's MAV_SYS_ID is {identity.system_id}; make it equal system_id, "
            f"{settings.system_id}, and reboot PX4",
        )
    yield from _check_version(identity.version)
    if not identity.reports_mode:
        yield "wait", "PX4 has not sent CURRENT_MODE, by which a takeover is noticed; use PX4 1.16"
    # PX4 arms in Hold mode without one, and never misses a transmitter that it has not heard.
    if settings.autopilot.pilot and not facts.hears_transmitter:
        yield "wait", "PX4 hears no transmitter; switch it on, or set autopilot.pilot: false"
    battery, low = vehicle.battery_percent, settings.failsafe.low_battery_percent
    if battery is not None and battery <= low and settings.failsafe.low_battery != "continue":
        yield "wait", f"the battery is at {battery}%; it must be above {low}%"
    if vehicle.airborne is None:
        yield "wait", "PX4 has not yet said whether it is on the ground"
    elif settings.mission.takeoff and not vehicle.airborne:
        if not vehicle.armable:
            yield "wait", "PX4's own arming checks have not passed; QGroundControl shows which"
        if vehicle.heartbeat and vehicle.heartbeat.armed and settings.mission.start != "pilot":
            yield "wait", "the vehicle is already armed; disarm it, or take off by hand"
    yield "pass", f"PX4 {_dotted(identity.version or ())}, system {identity.system_id}"


def _check_version(version: tuple[int, int, int] | None) -> Iterator[Finding]:
    supported = f"crowdvet supports {_dotted(_OLDEST_PX4)} to {_dotted(_NEWEST_PX4)}"
    if version is None:
        yield "wait", "PX4 has not yet given its version"
    elif version == _UNNUMBERED or version[:2] > _NEWEST_PX4:
        yield "warn", f"PX4 says it is {_dotted(version)}, and {supported}; test every failsafe"
    elif version[:2] < _OLDEST_PX4:
        yield "fix", f"PX4 is {_dotted(version)}, and {supported}; update its firmware"


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def check_rates(_: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    rates_hz = facts.rates_hz
    if not _is_heard(facts):
        yield "wait", "cannot be measured until PX4 is heard"
    elif slow := [name for name, hz in _LEAST_HZ.items() if rates_hz.get(name, hz) < hz]:
        # PX4 sends at its own rates until it has been asked, and that takes a few seconds.
        yield (
            "fix" if facts.streams_settled else "wait",
            f"{slow[0]} comes at {rates_hz[slow[0]]:.1f} Hz, and {_LEAST_HZ[slow[0]]:g} are "
            f"needed; {_FASTER_PORT}",
        )
    elif unmeasured := [name for name in _LEAST_HZ if name not in rates_hz]:
        yield "wait", f"measuring the rate of {' and '.join(unmeasured)}"
    else:
        yield "pass", f"positions come at {rates_hz['GLOBAL_POSITION_INT']:.1f} Hz"


def check_failsafes(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    found, listed = facts.parameters, facts.listed_parameters
    if not _is_heard(facts):
        yield "wait", "cannot be read until PX4 is heard"
        return
    if changes := px4_params.changes(found, listed, pilot=settings.autopilot.pilot):
        yield "fix", f"set {'; '.join(change.advice for change in changes)}; {_OR_LET_CHECK}"
    for name in px4_params.missing(found):
        if name in px4_params.NEEDED:
            yield "fix", f"this PX4 has no {name}, so it cannot be checked; use a supported version"
        elif name in listed:
            yield "fix", f"this PX4 has no {name} of that type; correct autopilot.params_file"
    if unread := [name for name in (px4_params.NEEDED | dict(listed)) if name not in found]:
        yield "wait", f"reading {', '.join(unread)} from PX4"
    for change in px4_params.advisable(found, listed):
        yield "warn", f"set {change.advice}; {_OR_LET_CHECK}"
    for name, mps in px4_params.speed_limits(settings.limits).items():
        if listed.get(name, 0) < mps:
            yield "warn", f"`limits` needs {name} {mps:g}; list that in autopilot.params_file"
    if timeout_s := found.get("COM_OF_LOSS_T"):
        yield "pass", f"PX4 takes over {timeout_s:g} s after setpoints stop"
