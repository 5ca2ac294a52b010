"""A survey on the page: who is to fly each lane, and what has been covered."""

from ground_station.assessment.fleet import Fleet
from ground_station.ids import counted
from ground_station.state import Json
from onboard.link.idset import IdSet
from onboard.mission.planner import Planner
from onboard.mission.plans import fitted
from onboard.route.abreast import Abreast, Sweep
from onboard.settings import VehicleSettings
from onboard.settings.route import Place, Route

# Few enough to send five times a second.
_MOST_PHOTOS = 1500


def lanes_view(route: Route) -> list[list[Place]]:
    """Lane 1 first."""
    lanes: list[list[Place]] = []
    for point in route.waypoints:
        if point.lane == "begins":
            lanes.append([])
        if point.lane != "none" and point.place_deg and lanes:
            lanes[-1].append(point.place_deg)
    return lanes


def preview(route: Route, settings: VehicleSettings, crew: IdSet) -> Json:
    """How these drones would fly it from above the origin. Raises `InputError` if they cannot."""
    route, planner = fitted(route, settings, len(crew)), Planner(settings)
    track = planner.route(planner.at_origin(), route, [Sweep(crew, frozenset())])
    flown_by = track.flown_by[0] if isinstance(track, Abreast) and track.flown_by else {}
    return {
        "duration_s": round(track.duration_s),
        "lane_drones": [flown_by[lane] for lane in sorted(flown_by)],
        "notes": route.notes,
    }


def survey_view(fleet: Fleet) -> Json | None:
    survey, believed = fleet.survey, fleet.picture.believed
    coverage, count = survey.coverage, sum(map(len, survey.photos.values()))
    if not (coverage or count):
        return None
    stride = 1 + count // _MOST_PHOTOS
    return {
        "text": ". ".join([counted(count, "photo"), *([coverage.in_words()] if coverage else [])]),
        "flown": sorted(coverage.lanes - coverage.left) if coverage else [],
        "uncovered": sorted(coverage.left) if coverage and coverage.finished else [],
        "photos": [
            (round(photo.latitude_deg, 6), round(photo.longitude_deg, 6), drone in believed)
            for drone, photos in survey.photos.items()
            for photo in photos[::stride]
        ],
    }
