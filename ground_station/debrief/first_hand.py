"""What a drone's own log says of it, in the form in which the others would have heard it."""

from ground_station.assessment.identity import Identity
from ground_station.assessment.listener import Listener
from onboard.agent import Inputs
from onboard.flight.position import POSITION_STALE_S, quality_of
from onboard.flight.vehicle import VehicleState
from onboard.host.flight_log import Decision
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.condition import Quality
from onboard.link.records.gossip import Report
from onboard.link.records.status import State, Status, Trouble
from onboard.link.telemetry import Fix
from onboard.settings import VehicleSettings
from onboard.trust.bounds import convergence_range_m
from onboard.trust.votes import MAX_LEVEL

# PX4 sends a heartbeat each second.
_AUTOPILOT_SILENT_S = 3.0
_STATES = {state.name.lower(): state for state in State}


def usable_fix(inputs: Inputs) -> Fix | None:
    fix, age_s = inputs.vehicle.fix, inputs.time_s - inputs.vehicle.fix_s
    is_sound = fix and fix.is_possible() and inputs.vehicle.position_valid
    return fix if is_sound and 0 <= age_s <= POSITION_STALE_S else None


class FirstHand:
    def __init__(self, time_s: float, settings: VehicleSettings, listener: Listener) -> None:
        """`listener` hears the datagrams in the same log."""
        self.identity = Identity(time_s, time_s, has_levels=False)
        self._settings, self._listener = settings, listener
        self._ever_trusted: IdSet = NOBODY

    def read(self, time_s: float, inputs: Inputs, decision: Decision) -> None:
        identity, vehicle = self.identity, inputs.vehicle
        identity.hear(time_s)
        if (fix := usable_fix(inputs)) and fix != identity.fix:
            identity.fix, identity.fix_s = fix, time_s - (inputs.time_s - vehicle.fix_s)
            identity.height_m = fix.altitude_m - self._settings.origin.altitude_m
        troubles = Trouble(0) if fix else Trouble.POSITION_STALE
        if quality_of(vehicle) is not Quality.GOOD:
            troubles |= Trouble.POSITION_BAD
        if vehicle.heartbeat and inputs.time_s - vehicle.heartbeat_s <= _AUTOPILOT_SILENT_S:
            identity.hear_heartbeat(time_s, vehicle.heartbeat)
        else:
            troubles |= Trouble.AUTOPILOT_LOST
        if (state := _STATES.get(decision.state)) is not None:
            identity.hear_status(time_s, self._status(state, troubles, vehicle))
        identity.report, identity.report_s = self._report(time_s, decision), time_s

    def _status(self, state: State, troubles: Trouble, vehicle: VehicleState) -> Status:
        settings = self._settings
        return Status(
            state,
            troubles,
            vehicle.battery_percent,
            dropped=0,
            target_deg=None,
            origin_deg=(settings.origin.latitude_deg, settings.origin.longitude_deg),
            fence_radius_m=settings.fence.radius_m,
            convergence_range_m=convergence_range_m(
                settings.limits.speed_mps, settings.flock.k_ref
            ),
            shared_radio=NOBODY,
            misplaced=NOBODY,
            duplicates=NOBODY,
        )

    def _report(self, time_s: float, decision: Decision) -> Report:
        """To withdraw trust from a neighbour that is still heard is to accuse it."""
        heard = frozenset(
            k
            for k, each in self._listener.identities.items()
            if time_s - each.report_s <= POSITION_STALE_S
        )
        trusted = frozenset(decision.trusted).intersection(self._listener.identities)
        self._ever_trusted |= trusted
        levels = bytes(
            MAX_LEVEL if k in trusted else 256 - MAX_LEVEL if k in self._ever_trusted else 0
            for k in sorted(heard | trusted)
        )
        return Report(0, heard | trusted, trusted, levels)
