"""Reads the plan that a vehicle file names."""

from onboard.mission.plans import fitted
from onboard.route.plan_file import read_plan
from onboard.settings import VehicleSettings


def with_plan(settings: VehicleSettings) -> VehicleSettings:
    """The route is kept in the settings, so that a flight log replays without the file."""
    target = settings.target
    route = read_plan(target.plan) if target.plan else target.route
    if route is None:
        return settings
    roster = {*settings.link.roster, settings.system_id} if settings.link.roster else ()
    route = fitted(route, settings, len(roster) or route.drones)
    return settings.model_copy(update={"target": target.model_copy(update={"route": route})})
