"""Checks that the position can be believed, and lies where the settings expect it."""

import math
from collections.abc import Iterator

from onboard.base.geo import LocalFrame
from onboard.host.preflight.facts import Facts, Finding, Verdict
from onboard.link.records.status import Trouble
from onboard.settings import VehicleSettings

# More than GNSS altitudes differ by, and less than sea level and the ellipsoid usually do.
_GROUND_ERROR_M = 8.0
# Between the ground as measured and the fence's floor.
_CLEARANCE_M = 2.0
_FIX_3D = 3
# PX4 starts to use a receiver at 3 m, and gives up on its own estimate at 5 m.
_WORST_ACCURACY_M = 5.0


def check_position(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    vehicle = facts.vehicle
    fix, airborne = vehicle.fix, vehicle.airborne
    if doubt := _doubt(facts):
        yield "wait", f"{doubt}; GNSS needs open sky"
    if doubt or fix is None:
        return
    north_m, east_m, down_m = LocalFrame(settings.origin).to_ned(*fix[1:4])
    distance_m, radius_m = math.hypot(north_m, east_m), settings.fence.radius_m
    if distance_m > radius_m:
        yield (
            "wait" if airborne else "fix",
            f"{distance_m:.0f} m from the origin, outside the {radius_m:g} m fence; this drone is "
            f"at {fix.latitude_deg:.6f}, {fix.longitude_deg:.6f}, so move it or correct `origin`",
        )
    highest_ground_m = min(max(settings.fence.floor_m - _CLEARANCE_M, 1.5), _GROUND_ERROR_M)
    excess_m = max(-down_m - highest_ground_m, down_m - _GROUND_ERROR_M)
    if not airborne and excess_m > 0:
        # A receiver that has just started is often metres off in height, and then settles.
        may_settle = excess_m <= 2 * (vehicle.vertical_accuracy_m or 0.0)
        verdict: Verdict = "wait" if may_settle else "fix"
        yield (
            verdict,
            f"the ground here is at {fix.altitude_m:.0f} m above sea level, but origin.altitude_m "
            f"is {settings.origin.altitude_m:g}; "
            + ("let GNSS settle, or correct it" if may_settle else "correct it")
            + ", since every height is measured from it",
        )
    quality = ""
    if vehicle.accuracy_m and vehicle.satellites:
        quality = f"; {vehicle.satellites} satellites, good to {vehicle.accuracy_m:.2g} m"
    yield "pass", f"{distance_m:.0f} m from the origin, inside the fence{quality}"


def _doubt(facts: Facts) -> str | None:
    vehicle = facts.vehicle
    # A vehicle that is positioned by other means has no receiver to report.
    if vehicle.fix_type is not None and vehicle.fix_type < _FIX_3D:
        return f"the receiver has no 3D fix, with {vehicle.satellites or 0} satellites"
    if not vehicle.position_valid:
        return "PX4's estimator has no valid position"
    stale = Trouble.POSITION_STALE in facts.outputs.troubles
    if vehicle.fix is None or stale or vehicle.airborne is None:
        return "no global position yet"
    if vehicle.accuracy_m and vehicle.accuracy_m > _WORST_ACCURACY_M:
        return f"the receiver is good to only {vehicle.accuracy_m:.0f} m"
    return None
