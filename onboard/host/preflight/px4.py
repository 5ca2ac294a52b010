"""Checks the autopilot, its position and its failsafes."""

import math
from collections.abc import Iterator

from onboard.base.geo import LocalFrame
from onboard.flight.vehicle import PARAMETERS
from onboard.host.preflight.facts import Facts, Finding
from onboard.link.status import Trouble
from onboard.settings import VehicleSettings

# More than GNSS altitudes differ by, and less than sea level and the ellipsoid usually do.
_GROUND_ERROR_M = 8.0
# Between the ground as measured and the fence's floor.
_CLEARANCE_M = 2.0
_SAFE_OFFBOARD_LOSS_ACTIONS = (3, 4, 5)
_STICKS_OVERRIDE_OFFBOARD = 2
_RC_LOSS_IGNORED_IN_OFFBOARD = 4


def check_autopilot(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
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


def check_position(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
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


def check_failsafes(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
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
