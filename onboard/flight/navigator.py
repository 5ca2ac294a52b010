"""Where the flock is going and what state its flight is in, as the operator has ordered."""

from collections import Counter

from onboard.base.geo import ZERO, Motion
from onboard.flight.limits import inside
from onboard.flight.machine import Event
from onboard.flight.mission import Mission
from onboard.flight.orders import Orders
from onboard.flight.paths import on_path
from onboard.flight.situation import Situation
from onboard.flight.vehicle import Request
from onboard.link.commands import Result, encode_ack
from onboard.link.idset import NOBODY, IdSet
from onboard.link.status import State, Trouble
from onboard.settings import VehicleSettings


class Navigator:
    """Each round calls `goal`, and then `decide`."""

    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self._settings = settings
        self._dropped = dropped
        self._orders = Orders(settings)
        self._mission = Mission(settings, self._orders)
        self.expelled: IdSet = NOBODY
        """The ids that the operator has put out of the fleet."""
        self.troubles = Trouble(0)
        """Those that only the navigator can see. The pilot adds them to its own."""

    @property
    def state(self) -> State:
        return self._mission.machine.state

    @property
    def cause(self) -> Event | None:
        """The event that led to `state`."""
        return self._mission.machine.cause

    def goal(self, now: Situation) -> Motion | None:
        """None while the target is lost."""
        self._orders.tick(now.time_s, now.unix_s, self.state)
        if self._orders.place:
            return self._goal_for(Motion(self._orders.place, ZERO))
        if self._settings.target.system_id is None:
            return self._goal_for(on_path(self._settings.target, self._orders.path_s(now.unix_s)))
        return self._goal_for(now.around.target) if now.around.target else None

    def _goal_for(self, target: Motion) -> Motion:
        """The point that the flock centres on: above the target, and inside the fence."""
        above = (*target.position_ned_m[:2], -self._settings.flock.height_m)
        centre = inside(self._settings.fence, above, self._settings.fence.margin_m)
        return Motion(centre, target.velocity_ned_mps if centre == above else ZERO)

    def decide(self, now: Situation, troubles: Trouble) -> tuple[Request | None, list[bytes]]:
        """What to ask of PX4, and the records to send."""
        acks = self._obey(now, troubles)
        position = now.own.position_ned_m if now.own else None
        request = self._mission.step(now.time_s, now.vehicle, position, troubles, stop=now.stop)
        if self.state is State.FLOCKING:
            self._orders.run_path(now.unix_s)
        return request, acks

    def _obey(self, now: Situation, troubles: Trouble) -> list[bytes]:
        """Act on the operator's commands. Returns the acknowledgements."""
        acks = []
        for command in now.around.commands:
            can_launch = self._mission.launch_event(now.vehicle, troubles) is not None
            ack = self._orders.obey(command, self.state, can_launch=can_launch)
            if ack.result is Result.EXPIRED:
                self._dropped["expired command"] += 1
            acks.append(encode_ack(ack))
        return acks
