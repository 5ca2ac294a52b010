"""Checks a route against a vehicle's settings before any flight."""

from onboard.errors import InputError
from onboard.link.records.reasons import Reason, RefusalError, in_words
from onboard.link.records.route import decode_route, encode_route
from onboard.mission.planner import Planner
from onboard.settings import VehicleSettings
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
    notes = tuple(dict.fromkeys([*route.notes, *slowed]))
    return sent.model_copy(update={"name": route.name, "notes": notes})


def duration_s(route: Route, settings: VehicleSettings) -> float:
    """From above the origin to the route's end."""
    planner = Planner(settings)
    return planner.route(planner.at_origin(), route).duration_s
