"""What the page's map draws. A place is a latitude and a longitude."""

from collections.abc import Sequence

from ground_station.assessment.airspace import whereabouts
from ground_station.assessment.fleet import Fleet
from ground_station.assessment.history import Sample
from ground_station.assessment.identity import Place
from ground_station.assessment.orders import Errand
from ground_station.state import Json
from ground_station.views.survey import lanes_view, survey_view
from onboard.settings.route import Route

# Enough points for a smooth trail, and few enough to send for 250 drones five times a second.
_TRAIL_POINTS = 3000


def _short(place: Place) -> Place:
    return round(place[0], 7), round(place[1], 7)


def map_view(fleet: Fleet, samples: Sequence[Sample], *, is_report: bool) -> Json:
    picture, orders = fleet.picture, fleet.orders
    stride = 1 + len(samples) * len(picture.launched) // _TRAIL_POINTS
    samples = samples[::-stride][::-1]
    fixes = ((k, picture.identities[k].fix) for k in picture.present & picture.identities.keys())
    silent = ((drone, whereabouts(picture, drone)) for drone in picture.launched)
    route = route_view(orders.route) if orders.route and (is_report or orders.has_zones) else None
    if route and not (is_report or orders.is_on_route):
        route["waypoints"] = []
    return {
        "origin": picture.field and picture.field.origin,
        "places": {sender: _short(fix[1:3]) for sender, fix in fixes if fix},
        "target": picture.tracking.target,
        "target_trail": [_short(sample.target) for sample in samples if sample.target],
        "trails": {
            drone: [_short(sample.places[drone]) for sample in samples if drone in sample.places]
            for drone in picture.launched
        },
        "silent": {drone: area._asdict() for drone, area in silent if area},
        "destination": orders.destination,
        "route": route,
        "survey": survey_view(fleet),
        "asides": _asides(fleet),
    }


def _asides(fleet: Fleet) -> list[Json]:
    drones: dict[Errand, list[int]] = {}
    for drone, errand in sorted(fleet.orders.asides.items()):
        drones.setdefault(errand, []).append(drone)
    return [
        {"drones": ids, "destination": place, "route": route and route_view(route)}
        for (place, route), ids in drones.items()
    ]


def route_view(route: Route) -> Json:
    return {
        "name": route.name,
        "waypoints": [
            {"item": each.item, "place": each.place_deg, "height_m": each.height_m}
            for each in route.waypoints
            if each.place_deg
        ],
        "lanes": lanes_view(route),
        "zones": [zone.model_dump() for zone in route.zones],
        "ends_at_home": route.ends_at_home,
        "notes": route.notes,
    }
