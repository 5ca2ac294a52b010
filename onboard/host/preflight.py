"""The preflight checks. Each looks at the facts and says pass, wait or fix, and how."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from onboard.agent import Outputs
from onboard.base.geo import LocalFrame
from onboard.flight.reynolds import closest_pair_m
from onboard.flight.steering import ghost_bound_m, push_bound_m
from onboard.flight.vehicle import PARAMETERS, Identity, VehicleState
from onboard.link import budget
from onboard.link.status import Trouble
from onboard.settings import VehicleSettings

Verdict = Literal["pass", "wait", "fix"]
_Finding = tuple[Verdict, str]

# More than GNSS altitudes differ by, and less than sea level and the ellipsoid usually do.
_GROUND_ERROR_M = 8.0
# Between the ground as measured and the fence's floor.
_CLEARANCE_M = 2.0
# Measured on PX4: 1 flies well and 3 does not.
_MAX_K_REF = 1.5
_SAFE_OFFBOARD_LOSS_ACTIONS = (3, 4, 5)
_STICKS_OVERRIDE_OFFBOARD = 2
_RC_LOSS_IGNORED_IN_OFFBOARD = 4


class Result(NamedTuple):
    check: str
    verdict: Verdict
    message: str


class Facts(NamedTuple):
    """What the running process knows, beyond its settings."""

    vehicle: VehicleState
    identity: Identity | None
    parameters: Mapping[str, float | None]
    outputs: Outputs
    duplicates: frozenset[int]
    dropped: Mapping[str, int]
    listened_s: float
    gnss_clock: bool
    source_problems: Mapping[str, str]
    exposed_key: bool
    """Other users of this computer can read the fleet's key."""


def run_checks(settings: VehicleSettings, facts: Facts) -> list[Result]:
    """A check yields its problems, gravest first, and last of all its pass."""
    return [Result(name, *next(check(settings, facts))) for name, check in _CHECKS.items()]


def _autopilot(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    identity, vehicle = facts.identity, facts.vehicle
    if identity is None or Trouble.AUTOPILOT_LOST in facts.outputs.troubles:
        yield "wait", f"no heartbeat on {settings.autopilot.url}; check the cable and PX4's port"
        return
    if not identity.is_px4:
        yield "fix", "the autopilot is not PX4, whose modes and failsafes crowdvet relies on"
    if identity.system_id != settings.system_id:
        found = identity.system_id
        yield "fix", f"PX4's MAV_SYS_ID is {found}; make it equal system_id, {settings.system_id}"
    battery, low = vehicle.battery_percent, settings.failsafe.low_battery_percent
    if battery is not None and battery <= low and settings.failsafe.low_battery != "continue":
        yield "wait", f"the battery is at {battery}%; it must be above {low}%"
    if vehicle.airborne is None:
        yield "wait", "PX4 has not yet said whether it is on the ground"
    if not identity.reports_mode:
        yield "wait", "PX4 has not sent CURRENT_MODE, by which a takeover is noticed; update PX4"
    if settings.mission.takeoff and not vehicle.airborne and not vehicle.armable:
        yield "wait", "PX4's own arming checks have not passed; QGroundControl shows which"
    yield "pass", f"PX4, system {identity.system_id}"


def _position(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    fix, airborne = facts.vehicle.fix, facts.vehicle.airborne
    if fix is None or Trouble.POSITION_STALE in facts.outputs.troubles or airborne is None:
        yield "wait", "no global position yet; GNSS needs open sky"
        return
    north_m, east_m, down_m = LocalFrame(settings.origin).to_ned(*fix[1:4])
    distance_m, radius_m = math.hypot(north_m, east_m), settings.fence.radius_m
    if distance_m > radius_m:
        yield (
            "wait" if airborne else "fix",
            f"{distance_m:.0f} m from the origin, outside the {radius_m:g} m fence; this drone is "
            f"at {fix.latitude_deg:.6f}, {fix.longitude_deg:.6f}",
        )
    highest_ground_m = min(max(settings.fence.floor_m - _CLEARANCE_M, 1.5), _GROUND_ERROR_M)
    if not airborne and not -_GROUND_ERROR_M <= -down_m <= highest_ground_m:
        yield (
            "fix",
            f"the ground here is at {fix.altitude_m:.0f} m above sea level, but origin.altitude_m "
            f"is {settings.origin.altitude_m:g}; every height is measured from it",
        )
    yield "pass", f"{distance_m:.0f} m from the origin, inside the fence"


def _failsafes(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    if unread := [name for name in PARAMETERS if name not in facts.parameters]:
        yield "wait", f"reading {', '.join(unread)} from PX4"
        return
    values = {name: value for name, value in facts.parameters.items() if value is not None}
    action, timeout_s = values.get("COM_OBL_RC_ACT"), values.get("COM_OF_LOSS_T", math.inf)
    overrides, exempt = int(values.get("COM_RC_OVERRIDE", 0)), int(values.get("COM_RCL_EXCEPT", 0))
    pilot, fixes = settings.autopilot.pilot, []
    if action not in _SAFE_OFFBOARD_LOSS_ACTIONS:
        fixes.append(f"COM_OBL_RC_ACT from {action} to 5 (hold), 4 (land) or 3 (return)")
    if not 0.3 <= round(timeout_s, 3) <= 1.0:
        fixes.append(f"COM_OF_LOSS_T from {timeout_s:g} to between 0.3 and 1 s")
    if pilot and "COM_RC_OVERRIDE" in values and not overrides & _STICKS_OVERRIDE_OFFBOARD:
        fixes.append(f"COM_RC_OVERRIDE to {overrides | 2}, so that the sticks override offboard")
    if pilot and exempt & _RC_LOSS_IGNORED_IN_OFFBOARD:
        fixes.append(f"COM_RCL_EXCEPT to {exempt & ~4}, so that losing the pilot is a failsafe")
    if not pilot and not exempt & _RC_LOSS_IGNORED_IN_OFFBOARD:
        fixes.append(f"COM_RCL_EXCEPT to {exempt | 4}, since there is no pilot to lose")
    if fixes:
        yield "fix", "set " + "; ".join(fixes)
    yield "pass", f"PX4 takes over {timeout_s:g} s after setpoints stop"


def _clock(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    target, in_company = settings.target, _fleet_size(settings, facts) > 1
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


def _measurements(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    if settings.trust.defence == "none":
        yield "pass", "trust.defence is none: EVERY identity will be trusted"
    if not settings.sensing.sources:
        yield "fix", "blind: set sensing.sources, or trust.defence: none to fly unprotected"
    for source, problem in facts.source_problems.items():
        yield "wait", f"{source}: {problem}"
    heard = facts.outputs.heard
    if Trouble.BLIND in facts.outputs.troubles:
        yield "wait", f"blind: none of the {len(heard)} neighbours is being measured"
    if heard and not facts.outputs.trusted:
        yield "wait", f"none of the {len(heard)} neighbours has been vetted yet"
    if any(source.startswith("replay:") for source in settings.sensing.sources):
        yield "pass", "a RECORDING stands in for the radio; this is for the bench only"
    yield "pass", f"{len(facts.outputs.trusted)} of {len(heard)} neighbours vetted"


def _identities(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    if settings.system_id in facts.duplicates:
        yield "fix", f"another transmitter is using id {settings.system_id}; give each its own"
    # Anyone can duplicate a ghost. That must not keep the fleet on the ground.
    if real := facts.duplicates & (facts.outputs.trusted | set(settings.link.roster)):
        yield "wait", f"two transmitters are using id {min(real)}; give each its own"
    if facts.listened_s < settings.link.timing.silence_s:
        yield "wait", "listening to the swarm link"
    yield "pass", "no id is used twice"


def _keys(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    key_file, commands = settings.link.key_file, settings.mission.operator_key_file
    if settings.mission.start == "operator" and not commands:
        yield "fix", "mission.start is operator, so set mission.operator_key_file"
    if facts.exposed_key:
        yield "fix", f"other users can read the fleet's key; run: chmod o-rwx {key_file}"
    for cause in ("bad signature", "unsigned", "future timestamp"):
        if facts.dropped.get(cause) and not facts.outputs.heard:
            yield "wait", f"only frames marked '{cause}' arrive; share one key and GNSS time"
    link = "frames are signed" if key_file else "UNSIGNED: anyone in range can join the link"
    yield "pass", f"{link}; operator commands are {'on' if commands else 'off'}"


def _fleet_size(settings: VehicleSettings, facts: Facts) -> int:
    link = settings.link
    return max(len(link.roster), len(link.peers), len(facts.outputs.trusted) + 1)


def _link_budget(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
    link, drones = settings.link, _fleet_size(settings, facts)
    copies = len(link.peers) + sum(map(bool, (link.broadcast, link.multicast, link.serial)))
    if not copies:
        yield "fix", "nothing is sent anywhere; set link.peers, broadcast, multicast or serial"
    each = budget.sent_bytes_per_s(
        drones, settings.rate_hz, link.timing, signed=bool(link.key_file), relaying=True
    )
    share = drones * copies * each / budget.capacity_bytes_per_s(link)
    usage = f"a fleet of {drones} would use {share:.0%} of the channel"
    if share > budget.USABLE_SHARE:
        cure = "set link.profile: low_rate" if link.profile == "full" else "fly fewer drones"
        yield "fix", f"{usage}; {cure}, or correct link.capacity_bps"
    yield "pass", usage


def _gains(settings: VehicleSettings, facts: Facts) -> Iterator[_Finding]:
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


_CHECKS = {
    "autopilot": _autopilot,
    "position": _position,
    "PX4 failsafes": _failsafes,
    "clock": _clock,
    "measurements": _measurements,
    "identities": _identities,
    "keys": _keys,
    "link budget": _link_budget,
    "gains": _gains,
}
