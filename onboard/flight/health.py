"""Watches for everything that can go wrong in flight. It reports, and decides nothing."""

from typing import NamedTuple

from onboard.base.geo import Vector
from onboard.flight.limits import has_breached
from onboard.flight.position import quality_of
from onboard.flight.vehicle import VehicleState
from onboard.link.records.condition import Quality
from onboard.link.records.status import Trouble
from onboard.route.zones import Zones
from onboard.settings import VehicleSettings
from onboard.settings.mission import FenceSettings

# PX4 sends a heartbeat each second, so this is two missed in a row.
_HEARTBEAT_TIMEOUT_S = 2.5
# How long each must last. A rejection outlasts `trust.readmit_s` even after one bad moment.
_LASTS_S = {
    Trouble.SWARM_LOST: 1.0,
    Trouble.BLIND: 2.0,
    Trouble.REJECTED: 10.0,
    # The estimate dips under load.
    Trouble.LOW_BATTERY: 2.0,
    # It drops out of the flock first, so that it does not stop in front of its neighbours.
    Trouble.POSITION_BAD: 2.0,
}


class Company(NamedTuple):
    """This round's view of the other drones."""

    heard: int
    bodies: int
    """Those heard that are known to be real."""
    impersonated: int
    """Those of them for which two transmitters give two positions."""
    measured: bool
    accusers: int
    supporters: int
    """Trusted neighbours with evidence against this drone, and those that trust it."""
    id_taken: bool
    unheard: bool
    """The neighbours' reports show that they no longer hear this drone."""
    isolated: bool = False
    """It expects neighbours, and has never heard one."""
    misplaced: bool = False
    """The neighbours' ranges show that this drone is not where it believes."""


class Health:
    def __init__(self, settings: VehicleSettings) -> None:
        self._settings = settings
        self._had_company = False
        self._since_s: dict[Trouble, float] = {}

    def troubles(
        self,
        time_s: float,
        vehicle: VehicleState,
        position_ned_m: Vector | None,
        company: Company,
        fence: FenceSettings,
        zones: Zones | None,
        *,
        has_target: bool,
        cleared: bool,
    ) -> Trouble:
        settings = self._settings
        self._had_company |= company.bodies > 0
        battery = vehicle.battery_percent
        silent_s = time_s - vehicle.heartbeat_s
        present = {
            Trouble.NOT_CLEARED: not cleared,
            Trouble.AUTOPILOT_LOST: vehicle.heartbeat is None or silent_s > _HEARTBEAT_TIMEOUT_S,
            Trouble.POSITION_STALE: position_ned_m is None,
            Trouble.POSITION_BAD: quality_of(vehicle) is not Quality.GOOD or company.misplaced,
            Trouble.TARGET_LOST: not has_target,
            Trouble.SWARM_LOST: 2 * company.impersonated > company.bodies
            or company.unheard
            or company.isolated
            or (not company.bodies and (self._had_company or company.heard > 0)),
            Trouble.BLIND: company.heard > 0
            and not company.measured
            and settings.trust.defence != "none",
            Trouble.LOW_BATTERY: battery is not None
            and battery <= settings.failsafe.low_battery_percent,
            # A takeoff, a landing or a pilot may be anywhere.
            Trouble.BREACH: vehicle.offboard
            and vehicle.airborne is not False
            and position_ned_m is not None
            and has_breached(fence, position_ned_m, zones),
            # One accuser may be a hidden adversary.
            Trouble.REJECTED: company.accusers > max(company.supporters, 1),
            Trouble.DUPLICATE_ID: company.id_taken,
        }
        self._since_s = {
            trouble: self._since_s.get(trouble, time_s) for trouble, on in present.items() if on
        }
        at_once = Trouble(0) if vehicle.offboard else Trouble.POSITION_BAD
        return Trouble(
            sum(
                trouble
                for trouble, since_s in self._since_s.items()
                if time_s - since_s >= _LASTS_S.get(trouble, 0.0) or trouble in at_once
            )
        )
