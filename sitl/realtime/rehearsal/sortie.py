"""An operator's script for one sortie: take off, fly, come home and land."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from onboard.errors import RunError
from onboard.link.records.status import State, Trouble
from onboard.route.track import Phase
from sitl.realtime.rehearsal.field import Field

_READY_S = 120.0
# A complaint that needs a person has to last this long, and its words take a while to arrive.
_COMPLAINT_S = 8.0
_VETTING_S = 15.0
_TAKEOFF_S = 150.0
_LEAVING_S = 5.0
# While the flock flies a route or comes home, some drone moves this far in this time.
_HEADWAY_M, _HEADWAY_S = 3.0, 60.0

_IN_THE_FLOCK = (State.HOLDING, State.FLOCKING)
_ROUTE_FLOWN = (Phase.ARRIVED, Phase.HOME, Phase.DESCENT)
_DOWN = (State.WAITING, State.ENDED)

Say = Callable[[str], None]


class Sortie(NamedTuple):
    duration_s: float
    highest_m: float
    landing_error_m: dict[int, float]
    """How far each drone landed from where it took off."""


def await_ready(field: Field) -> None:
    reports = field.reports

    def unready() -> list[int]:
        return [drone for drone in reports.ids if not reports.is_ready(drone)]

    def stuck() -> bool:
        return any(map(reports.needs_a_person, reports.ids))

    while unready():
        settled = field.wait_until(lambda: not unready() or stuck(), _READY_S)
        if not settled or not field.wait_until(lambda: not stuck(), _COMPLAINT_S):
            raise _failure(field, "not every drone is ready", unready())


def fly_sortie(field: Field, plan: Path | None, duration_s: float, say: Say) -> Sortie:
    """Without a plan, the flock follows the target of its own files for `duration_s`."""
    reports, tracks = field.reports, field.tracks
    await_ready(field)
    say("Every drone passes its checks")
    began_s, spots = field.time_s, tracks.positions_ned_m
    tracks.highest_m = dict.fromkeys(field.built.ids, 0.0)
    _take_off(field, say)
    _fly(field, plan, duration_s, say)
    if not reports.all_in(*_IN_THE_FLOCK):
        # When `mission.duration_s` ends the flight, all leave, but not in the same instant.
        field.wait_until(lambda: not reports.in_state(*_IN_THE_FLOCK), _LEAVING_S)
    if reports.in_state(*_IN_THE_FLOCK) and not reports.all_at(Phase.HOME, Phase.DESCENT):
        if left := _others(field, *_IN_THE_FLOCK):
            raise _failure(field, "not every drone stayed with the flock", left)
        field.command("home")
    say("Coming home")
    _await_with_headway(field, lambda: reports.all_in(*_DOWN), "come home")
    errors_m = {i: math.dist(spots[i][:2], at[:2]) for i, at in tracks.positions_ned_m.items()}
    say("All have landed")
    return Sortie(field.time_s - began_s, max(tracks.highest_m.values()), errors_m)


def run_drill(field: Field, say: Say, *, in_hold: bool) -> dict[str, Any]:
    """On the ground the drones need not be ready, since the drill may be there to say why."""
    reports, host = field.reports, field.reports.ids[0]
    if not field.wait_until(lambda: reports.positioned.issuperset(field.built.ids), _READY_S):
        unheard = sorted(set(field.built.ids) - reports.positioned)
        raise _failure(field, "not every drone has a position", unheard)
    if in_hold:
        await_ready(field)
        _take_off(field, say)
    else:
        field.wait_until(lambda: all(map(reports.is_ready, reports.ids)), _VETTING_S)
    say(f"Drone {host} sends a ghost")
    drill = field.drill(host)
    if in_hold:
        if left := _others(field, State.HOLDING):
            raise _failure(field, "not every drone held through the drill", left)
        field.command("home")
        _await_with_headway(field, lambda: reports.all_in(*_DOWN), "come home")
        say("All have landed")
    return drill


def _take_off(field: Field, say: Say) -> None:
    reports = field.reports
    field.command("takeoff")
    field.wait_until(lambda: reports.all_in(*_IN_THE_FLOCK) or _lost(field), _TAKEOFF_S)
    if not reports.all_in(*_IN_THE_FLOCK):
        raise _failure(field, "not every drone took off", _others(field, *_IN_THE_FLOCK))
    say("Every drone is in the air")


def _fly(field: Field, plan: Path | None, duration_s: float, say: Say) -> None:
    reports, target = field.reports, field.built.vehicles[0].target
    if plan:
        field.command("route", plan.absolute())
    elif target.system_id is not None:
        say(f"The origin stands in for the target, system {target.system_id}")
        site = field.built.site
        field.command("target", str(site.latitude_deg), str(site.longitude_deg))
    field.command("start")
    reports.progress.clear()

    def leaving() -> bool:
        return not reports.all_in(*_IN_THE_FLOCK)

    if plan or target.path == "route":
        say("Flying the route")
        _await_with_headway(
            field, lambda: reports.all_at(*_ROUTE_FLOWN) or leaving(), "finish the route"
        )
    else:
        say(f"Flocking for {duration_s:g} s")
        _wait_in_flight(field, leaving, duration_s)


def _wait_in_flight(field: Field, done: Callable[[], bool], limit_s: float) -> bool:
    """A drone whose controller has failed holds until it lands, so waiting longer is no use."""

    def failed() -> list[int]:
        return field.reports.with_trouble(Trouble.CONTROLLER_FAULT)

    ended = field.wait_until(lambda: done() or bool(failed()), limit_s)
    if failed():
        raise _failure(field, "flock.controller failed", failed())
    return ended


def _await_with_headway(field: Field, done: Callable[[], bool], aim: str) -> None:
    """However long it takes, as long as the flock does not stand still for no reason."""
    while True:
        before, left_s = field.tracks.positions_ned_m, field.reports.route_left_s
        if _wait_in_flight(field, lambda: done() or _lost(field), _HEADWAY_S) and not _lost(field):
            return
        now = field.tracks.positions_ned_m
        moved_m = max(math.dist(before[drone], now[drone]) for drone in now)
        # A route's clock runs on while the flock waits at a waypoint.
        stuck = moved_m < _HEADWAY_M and field.reports.route_left_s >= left_s
        if _lost(field) or stuck:
            raise _failure(field, f"the flock did not {aim}", _others(field, *_DOWN))


def _lost(field: Field) -> bool:
    """PX4 has taken a drone, or one has been left hovering."""
    return bool(field.reports.in_state(State.RELEASED, State.PARKING))


def _others(field: Field, *states: State) -> list[int]:
    return sorted(set(field.reports.ids) - set(field.reports.in_state(*states)))


def _failure(field: Field, what: str, drones: Iterable[int]) -> RunError:
    return RunError("\n  ".join([f"{what}:", *map(field.describe, drones)]))
