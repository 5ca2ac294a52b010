"""`crowdvet fleet init`: an annotated fleet file that builds as it stands."""

import json
import math
import os
import re
import secrets
from importlib.resources import files
from itertools import product
from pathlib import Path
from string import Template
from typing import NamedTuple

import yaml

from ground_station.fleet.build import design_of, plan_notes
from ground_station.fleet.file import STATION_HOST, FleetFile, Positioning
from ground_station.fleet.settings import DEFAULT_AUTOPILOT
from onboard.base.geo import LocalFrame, Origin
from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.host.px4_params import BY_DISTANCE
from onboard.host.whole_files import write_whole
from onboard.mission.planner import SHARE_OF_SPEED
from onboard.mission.plans import duration_s, fitted
from onboard.route.plan_file import read_plan
from onboard.settings.route import Payload, Route

# Where PX4's simulator stands.
_EXAMPLE_SITE = Origin(latitude_deg=47.397742, longitude_deg=8.545594, altitude_m=488)
_LEAST_RADIUS_M = 150
_LEAST_CEILING_M = 40
_LEAST_SPEED_MPS, _MOST_SPEED_MPS = 4.5, 25
# For each square root of the fleet's size: about four times a flock's radius on plain GNSS.
_ROOM_PER_ROOT_M = 20
# For the drones that climb over one that has fallen silent.
_HEADROOM_M = 15
# A plan that reaches further was most likely drawn for another site.
_FURTHEST_WAYPOINT_M = 5000


class Choices(NamedTuple):
    drones: int
    site: Origin | None = None
    positioning: Positioning = "gnss"
    autopilot: str = DEFAULT_AUTOPILOT
    interface: str = "wlan1"
    station_interface: str | None = None
    country: str | None = None
    plan: Path | None = None


def write_fleet_file(path: Path, choices: Choices) -> list[str]:
    """Returns how the fleet will fly the plan. An existing file is never replaced."""
    if not 1 <= choices.drones < STATION_HOST:
        raise InputError(f"--drones: expected 1 to {STATION_HOST - 1}, got {choices.drones}")
    text, notes = _fastest_text(path, choices)
    if path.exists():
        raise InputError(f"{path} exists already; choose another name or move it away")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole({path: text.encode()})
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return notes


def _fastest_text(path: Path, choices: Choices) -> tuple[str, list[str]]:
    """With the speed limit that the plan needs, or the highest that the fleet may have."""
    route = read_plan(choices.plan) if choices.plan else None
    planned_mps = max((each.speed_mps or 0 for each in route.waypoints), default=0) if route else 0
    needed_mps = min(math.ceil(planned_mps / SHARE_OF_SPEED), _MOST_SPEED_MPS)
    speeds_mps = [*range(needed_mps, math.floor(_LEAST_SPEED_MPS), -1), _LEAST_SPEED_MPS]
    reasons: list[str] = []
    for profile, speed_mps in product(("full", "low_rate"), speeds_mps):
        try:
            text, notes = _checked_text(path, choices, profile, _for_the_plan(route, speed_mps))
        except InputError as error:
            if (profile, speed_mps) == ("low_rate", _LEAST_SPEED_MPS):
                raise
            reasons += [f"Why it is not faster: {error}"] * (speed_mps == needed_mps)
        else:
            return text, notes + reasons[-1:] * (speed_mps < needed_mps)
    raise AssertionError


def _for_the_plan(route: Route | None, speed_mps: float) -> dict[str, object]:
    shoots = route and Payload.DO_SET_CAM_TRIGG_DIST in route.commands
    has_lanes = route and route.has_lanes
    has_headings = route and any(each.heading_deg is not None for each in route.waypoints)
    return {
        "speed_mps": speed_mps,
        "formation": "abreast" if has_lanes else "reynolds",
        "heading": "track" if has_lanes or has_headings else "fixed",
        "px4": f"{{TRIG_MODE: {BY_DISTANCE}}}  # takes effect after a reboot" if shoots else "{}",
    }


def _checked_text(
    path: Path, choices: Choices, profile: str, flight: dict[str, object]
) -> tuple[str, list[str]]:
    site = choices.site or _EXAMPLE_SITE
    template = (files("ground_station.fleet") / "templates" / "fleet.yaml").read_text("utf-8")
    names = {
        "autopilot": choices.autopilot,
        "interface": choices.interface,
        "station_interface": choices.station_interface or choices.interface,
        "country": choices.country,
        "plan": os.path.relpath(choices.plan, path.parent) if choices.plan else None,
    }
    text = Template(template).substitute(
        site.model_dump()
        | _fence(choices, site)
        | flight
        | {key: _scalar(name) for key, name in names.items()},
        site_note="" if choices.site else "  # CHANGE before a real flight: this is an example",
        drones="\n".join(f"  - id: {n}" for n in range(1, choices.drones + 1)),
        positioning=choices.positioning,
        profile=profile,
        mesh_id=f"crowdvet-{secrets.token_hex(3)}",
    )
    source = "fleet init"
    design = design_of(validate(FleetFile, yaml.safe_load(text), source), source)
    if not choices.plan:
        return text, []
    notes = plan_notes(choices.plan, design)
    route = fitted(read_plan(choices.plan), design.common, choices.drones)
    minutes, seconds = divmod(round(duration_s(route, design.common)), 60)
    return text, [f"{choices.plan.name} takes about {minutes} min {seconds} s.", *notes]


def _fence(choices: Choices, site: Origin) -> dict[str, int]:
    """Large enough for the flock, and for its plan."""
    reach_m = highest_m = 0.0
    for waypoint in read_plan(choices.plan).waypoints if choices.plan else ():
        if waypoint.place_deg:
            north_m, east_m, _ = LocalFrame(site).to_ned(*waypoint.place_deg, 0.0)
            reach_m = max(reach_m, math.hypot(north_m, east_m))
        if waypoint.height_m is not None:
            highest_m = max(highest_m, waypoint.height_m - waypoint.above_sea * site.altitude_m)
    if reach_m > _FURTHEST_WAYPOINT_M:
        raise InputError(
            f"{choices.plan}: it reaches {reach_m / 1000:.0f} km from the site; "
            "give the field from which it is flown as --site LAT,LON,ALT"
        )
    room_m = _ROOM_PER_ROOT_M * math.sqrt(choices.drones)
    return {
        "radius_m": max(_LEAST_RADIUS_M, math.ceil(reach_m + room_m)),
        "ceiling_m": max(_LEAST_CEILING_M, math.ceil(highest_m + _HEADROOM_M)),
    }


def _scalar(text: str | None) -> str:
    """As YAML. Short words are quoted, since other readers take Norway's `NO` for false."""
    if not text:
        return "null"
    return (
        text if re.fullmatch(r"[a-z][\w./:-]{3,}\w", text) else json.dumps(text, ensure_ascii=False)
    )
