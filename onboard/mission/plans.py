"""Checks a route against a vehicle's settings before any flight."""

from collections.abc import Iterator

from onboard.errors import InputError
from onboard.link.records.reasons import Reason, RefusalError, in_words
from onboard.link.records.route import decode_route, encode_route
from onboard.mission.planner import Planner
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings
from onboard.settings.route import Route


def fitted(route: Route, settings: VehicleSettings, drones: int | None) -> Route:
    """`route` for a flock of `drones`, as it would come over the air.

    It gains a note if it must be slowed. An `InputError` says why it cannot be flown.
    """
    sent = decode_route(encode_route(route.model_copy(update={"drones": drones})))
    planner = Planner(settings)
    try:
        planner.route(planner.at_origin(), sent)
    except RefusalError as refusal:
        raise InputError(f"{route.name or 'the route'}: {refusal}") from None
    slowed = [in_words(Reason.SLOWED, round(10 * planner.top_speed_mps))] * planner.slows(sent)
    notes = tuple(dict.fromkeys([*route.notes, *slowed, *_unused(route, sent, settings.flock)]))
    return sent.model_copy(update={"name": route.name, "notes": notes})


def _unused(route: Route, sent: Route, flock: FlockSettings) -> Iterator[str]:
    if route.has_tasks and not sent.has_tasks:
        yield "its lanes, headings and camera items do not fit on the link; split the plan"
    if flock.heading == "fixed" and any(each.heading_deg is not None for each in sent.waypoints):
        yield "its headings are left out; set flock.heading: track"
    if flock.formation != "abreast" and sent.has_lanes:
        yield "every drone will fly every lane; set flock.formation: abreast to share them out"


def duration_s(route: Route, settings: VehicleSettings) -> float:
    """From above the origin to the route's end."""
    planner = Planner(settings)
    return planner.route(planner.at_origin(), route).duration_s
