"""Turns the vehicle's state, its troubles and the operator's orders into state machine events."""

from onboard.base.geo import Motion, Vector
from onboard.flight.position import quality_of
from onboard.flight.vehicle import Mode, Request, VehicleState
from onboard.link.records.condition import Quality
from onboard.link.records.reasons import Answer, Reason
from onboard.link.records.status import State, Trouble
from onboard.mission.columns import Columns
from onboard.mission.handover import Handover
from onboard.mission.machine import Event, Machine
from onboard.mission.orders import Orders
from onboard.settings import VehicleSettings

# PX4's offboard timeout is at most this, or the preflight check fails.
STALL_S = 1.0
_POSITION_LOST_S = 1.5
# PX4 ends a takeoff within NAV_MC_ALT_RAD (0.8 m) of its height.
_CLIMBED_WITHIN_M = 2.0

_RESPONSES = {"continue": None, "hold": Event.HOLD, "return": Event.RETURN, "land": Event.LAND}
_EXITS = {"hold": Event.PARK, "return": Event.RETURN, "land": Event.LAND}
_NOT_READY = (
    Trouble.NOT_CLEARED
    | Trouble.AUTOPILOT_LOST
    | Trouble.POSITION_STALE
    | Trouble.POSITION_BAD
    | Trouble.SETTINGS_DIFFER
)


class Mission:
    def __init__(self, settings: VehicleSettings, orders: Orders, columns: Columns) -> None:
        mission = settings.mission
        launches = mission.takeoff and mission.start != "pilot"
        self.machine = Machine(repeat=mission.repeat, launches=launches)
        self._settings = settings
        self._orders = orders
        self._columns = columns
        self.handover = Handover(columns)
        failsafe = settings.failsafe
        self._responses = {
            Trouble.POSITION_STALE: Event.HOLD,
            Trouble.POSITION_BAD: Event.HOLD,
            Trouble.CONTROLLER_FAULT: Event.HOLD,
            Trouble.TARGET_LOST: _RESPONSES[failsafe.target_lost],
            Trouble.SWARM_LOST: _RESPONSES[failsafe.swarm_lost],
            Trouble.BLIND: _RESPONSES[failsafe.blind],
            Trouble.LOW_BATTERY: _RESPONSES[failsafe.low_battery],
            Trouble.BREACH: _RESPONSES[failsafe.breach],
            Trouble.REJECTED: _RESPONSES[failsafe.rejected],
        }
        self._last_round_s: float | None = None
        self._began_s: float | None = None
        self._positioned_s = 0.0
        self._automatic = settings.mission.start == "auto"
        self._was_armed = False

    def why_not_launch(self, vehicle: VehicleState, troubles: Trouble) -> Answer | None:
        """What would stop the flight from beginning, if it were asked for now."""
        mission, heartbeat = self._settings.mission, vehicle.heartbeat
        if mission.start == "pilot":
            return Answer(Reason.PILOT_STARTS)
        if heartbeat is None or troubles & _NOT_READY:
            return Answer(Reason.TROUBLES, troubles & _NOT_READY)
        if vehicle.airborne:
            # Any other mode is a pilot or a mission at work.
            parked = heartbeat.custom_mode == Mode.HOLD and not heartbeat.failsafe
            return None if parked else Answer(Reason.NOT_PARKED)
        if not mission.takeoff:
            return Answer(Reason.NO_TAKEOFF)
        grounded = vehicle.airborne is False and not heartbeat.armed and vehicle.armable
        return None if grounded else Answer(Reason.NOT_ARMABLE)

    def step(
        self,
        time_s: float,
        vehicle: VehicleState,
        own: Motion | None,
        troubles: Trouble,
        *,
        stop: bool,
        at_home: bool,
    ) -> Request | None:
        events = self._vehicle_events(time_s, vehicle, own and own.position_ned_m, troubles)
        events |= self._mission_events(time_s, vehicle, troubles, stop)
        guarded = self.machine.state in (State.FLOCKING, State.HOLDING)
        guarded &= quality_of(vehicle) is Quality.GOOD
        zones = self._orders.command_log.course.airspace.zones
        events = self.handover.withhold(time_s, own if guarded else None, events, zones)
        # An armed drone on the ground is a column that the flock makes way for.
        if self.machine.state is State.ARMING and own and self._columns.over(own.position_ned_m):
            events.discard(Event.ARMED)
        if at_home and Event.HOLD not in events:
            events.add(Event.AT_HOME)
        mode = vehicle.heartbeat.custom_mode if vehicle.heartbeat else None
        if self._settings.mission.start == "auto" and not self._automatic:
            # It will not launch by itself any more, so it leaves a pilot's mode alone.
            self.machine.launches = False
        request = self.machine.step(time_s, mode, events)
        if self._began_s is None and self.machine.state is State.FLOCKING:
            self._began_s = time_s
        self._last_round_s = time_s
        return request

    def end_sortie(self) -> None:
        self._began_s, self._automatic = None, False

    def _starts_by_itself(self, vehicle: VehicleState) -> bool:
        """Never after somebody else has flown the vehicle: they may be walking up to it."""
        if vehicle.heartbeat:
            mode, armed, failsafe = vehicle.heartbeat
            piloted = armed and (failsafe or mode not in (Mode.HOLD, Mode.TAKEOFF))
            self._automatic &= not piloted and armed >= self._was_armed
            self._was_armed = armed
        return self._automatic and not self._orders.held

    def _vehicle_events(
        self, time_s: float, vehicle: VehicleState, position_ned_m: Vector | None, troubles: Trouble
    ) -> set[Event]:
        if position_ned_m is not None:
            self._positioned_s = time_s
        if vehicle.heartbeat is None or Trouble.AUTOPILOT_LOST in troubles:
            return {Event.AUTOPILOT_LOST}
        mode, armed, failsafe = vehicle.heartbeat
        height_m = -position_ned_m[2] if position_ned_m else 0.0
        facts = {
            Event.ARMED: armed,
            Event.DISARMED: not armed,
            Event.FAILSAFE: failsafe,
            Event.STALLED: self._last_round_s is not None and time_s - self._last_round_s > STALL_S,
            Event.POSITION_LOST: time_s - self._positioned_s > _POSITION_LOST_S,
            Event.CLIMBED: mode == Mode.HOLD
            and height_m > max(self._settings.flock.height_m - _CLIMBED_WITHIN_M, 1.0),
            Event.OFFBOARD: vehicle.offboard
            and bool(vehicle.airborne)
            and not troubles & _NOT_READY,
        }
        return {event for event, holds in facts.items() if holds}

    def _mission_events(
        self, time_s: float, vehicle: VehicleState, troubles: Trouble, stop: bool
    ) -> set[Event]:
        mission, orders = self._settings.mission, self._orders
        events = {orders.leave, Event.HOLD if orders.held or orders.in_doubt else None}
        if self.machine.state in (State.FLOCKING, State.HOLDING) and troubles:
            events |= self._failsafe_events(vehicle, troubles)
        if orders.impulse is Event.ABORT:
            events.add(Event.ABORT)
        elif orders.impulse or (
            self._starts_by_itself(vehicle) and not self._lacks_fleet(troubles)
        ):
            launch = Event.ENGAGE if vehicle.airborne else Event.LAUNCH
            events.add(None if self.why_not_launch(vehicle, troubles) else launch)
        flown_s = 0.0 if self._began_s is None else time_s - self._began_s
        if mission.duration_s and flown_s >= mission.duration_s:
            events.add(_EXITS[mission.on_finish])
        if stop:
            events |= {Event.STOP, _EXITS[mission.on_stop]}
        if Event.HOLD not in events:
            events.add(Event.CLEAR)
        return {event for event in events if event}

    def _lacks_fleet(self, troubles: Trouble) -> bool:
        """Only a start by itself waits for this: a command that arrives shows a working radio."""
        return self._settings.link.expect_neighbours and Trouble.SWARM_LOST in troubles

    def _failsafe_events(self, vehicle: VehicleState, troubles: Trouble) -> set[Event | None]:
        events = {event for trouble, event in self._responses.items() if trouble in troubles}
        if Event.RETURN in events and quality_of(vehicle) is not Quality.GOOD:
            # The neighbours expect a drone without GNSS to go down. Return would climb back
            # through them, and could not find home. So it waits, and lands if the loss lasts.
            events.remove(Event.RETURN)
            if Trouble.POSITION_BAD in troubles:
                events.add(Event.LAND)
        return events
