"""`crowdvet fleet init`: an annotated fleet file that builds as it stands."""

import json
import math
import os
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

import yaml

from ground_station.fleet.build import design_of
from ground_station.fleet.file import STATION_HOST, FleetFile, Positioning
from ground_station.fleet.settings import DEFAULT_AUTOPILOT
from onboard.base.geo import Origin
from onboard.base.schema import validate
from onboard.errors import InputError

# Where PX4's simulator stands.
_EXAMPLE_SITE = Origin(latitude_deg=47.397742, longitude_deg=8.545594, altitude_m=488)
_LEAST_RADIUS_M = 150
# Twice the radius of a flock on plain GNSS, for each square root of a drone.
_RADIUS_PER_ROOT_M = 20


class Choices(NamedTuple):
    drones: int
    site: Origin | None = None
    positioning: Positioning = "gnss"
    autopilot: str = DEFAULT_AUTOPILOT
    interface: str = "wlan1"
    station_interface: str | None = None
    country: str | None = None
    plan: Path | None = None


def write_fleet_file(path: Path, choices: Choices) -> None:
    """An existing file is never replaced."""
    if not 1 <= choices.drones < STATION_HOST:
        raise InputError(f"--drones: expected 1 to {STATION_HOST - 1}, got {choices.drones}")
    if choices.plan and not choices.plan.is_file():
        raise InputError(f"--plan: there is no file {choices.plan}")
    try:
        text = _checked_text(path, choices, "full")
    except InputError:
        text = _checked_text(path, choices, "low_rate")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; choose another name or move it away") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _checked_text(path: Path, choices: Choices, profile: str) -> str:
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
        site.model_dump() | {key: _scalar(name) for key, name in names.items()},
        site_note="" if choices.site else "  # CHANGE before a real flight: this is an example",
        drones="\n".join(f"  - id: {n}" for n in range(1, choices.drones + 1)),
        positioning=choices.positioning,
        profile=profile,
        radius_m=max(_LEAST_RADIUS_M, _RADIUS_PER_ROOT_M * math.isqrt(choices.drones)),
    )
    source = "fleet init"
    design_of(validate(FleetFile, yaml.safe_load(text), source), source)
    return text


def _scalar(text: str | None) -> str:
    """As YAML. Short words are quoted, since other readers take Norway's `NO` for false."""
    if not text:
        return "null"
    return (
        text if re.fullmatch(r"[a-z][\w./:-]{3,}\w", text) else json.dumps(text, ensure_ascii=False)
    )
