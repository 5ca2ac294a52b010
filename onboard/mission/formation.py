"""Joins a drone's part in a route to the course that the operator has ordered."""

from collections import Counter

from onboard.base.geo import Motion, moved
from onboard.control.aim import Line
from onboard.flight.response import RESPONSE_S
from onboard.flight.situation import Situation
from onboard.flight.spacing import layer_m
from onboard.flight.vehicle import Mode
from onboard.link.records.status import State
from onboard.mission.orders import Orders
from onboard.route.abreast import Abreast
from onboard.route.passes import centre
from onboard.route.track import Phase
from onboard.settings import VehicleSettings
from onboard.survey.surveyor import Surveyor, Work

_UNDER_CEILING_M = 2.0


class Formation:
    """Each round calls `vote`, `goal` and `work`, in that order."""

    def __init__(self, settings: VehicleSettings, orders: Orders, dropped: Counter[str]) -> None:
        self._settings, self._orders = settings, orders
        self._surveyor = Surveyor(settings, dropped)

    def vote(self, now: Situation, state: State) -> None:
        command_log = self._orders.command_log
        along = command_log.course.along(self._orders.clock.operator_s)
        command_log.agree(along.route, self._surveyor.vote(now, state, along))

    def goal(self, operator_s: float, followed: Motion | None) -> Motion | None:
        """This drone's place in the line, or else the flock's target."""
        course, settings = self._orders.command_log.course, self._settings
        if place := course.place(operator_s, settings.system_id):
            return place
        target, (_, track, time_s) = course.target(operator_s, followed), course.along(operator_s)
        if not (target and isinstance(track, Abreast) and track.sweeps):
            return target
        stop = track.at(time_s)[1]
        if not stop.offsets_m or stop.phase is Phase.HOME:
            return target
        # A drone without a place follows above the line, where it is in no lane and no photo.
        *place_m, down_m = target.position_ned_m
        highest_m = min(_UNDER_CEILING_M - settings.fence.ceiling_m, down_m)
        above_m = max(down_m - layer_m(settings.flock), highest_m)
        return Motion((place_m[0], place_m[1], above_m), target.velocity_ned_mps)

    @property
    def line(self) -> Line | None:
        course, operator_s = self._orders.command_log.course, self._orders.clock.operator_s
        if not course.place(operator_s, self._settings.system_id):
            return None
        soon = course.target(operator_s + RESPONSE_S * self._settings.flock.feed_forward)
        target = course.target(operator_s)
        if not (soon and target):
            return None
        return Line(Motion(target.position_ned_m, soon.velocity_ned_mps), self._surveyor.on_lane)

    def middle(self, now: Situation, line: Line) -> Motion:
        """Of the places that are still filled, which is where the station should find the flock."""
        _, track, time_s = self._orders.command_log.course.along(self._orders.clock.operator_s)
        offsets_m, around = track.at(time_s)[1].offsets_m if track else {}, now.around
        beats = ((k, around.peers[k].heartbeat) for k in around.trusted & offsets_m.keys())
        filled = [k for k, beat in beats if beat is None or beat.custom_mode == Mode.OFFBOARD]
        if not track or len(filled) + 1 >= len(offsets_m):
            return line.centre
        places = (track.offset(time_s, k) for k in (self._settings.system_id, *filled))
        shift_m = centre([place.position_ned_m for place in places if place])
        return Motion(moved(line.centre.position_ned_m, shift_m, 1), line.centre.velocity_ned_mps)

    def work(self, now: Situation, state: State, goal: Motion | None) -> Work:
        along = self._orders.command_log.course.along(self._orders.clock.operator_s)
        return self._surveyor.work(now, state, along, goal)
