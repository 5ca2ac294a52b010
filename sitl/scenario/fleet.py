"""Puts a user's own fleet into a scenario, with the settings that `fleet build` would give it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ground_station.fleet.build import design_of
from ground_station.fleet.file import FleetFile
from onboard.errors import InputError
from onboard.settings import FleetSettings, VehicleSettings, yaml_file
from onboard.settings.mission import PathSettings
from sitl.scenario.file import Scenario, load_scenario

# The keys of a drone's file that a scenario has no place of its own for.
_OWN_KEYS: dict[str, Any] = {
    "link": {"prove"},
    "target": {"timeout_s", "adversaries", "max_correction_m"},
    "mission": {"duration_s", "on_finish"},
}
_OWN_SECTIONS = ("failsafe", "sensing")


class FleetScenario(NamedTuple):
    scenario: Scenario
    notes: list[str]
    """Where the flight is not what the two files might lead one to expect."""


def load_with_fleet(name: str, path: Path, overrides: Sequence[str] = ()) -> FleetScenario:
    """The scenario gives the world and the attack. The fleet beats it, and overrides beat both."""
    fleet = yaml_file.load(FleetFile, path)
    vehicles = [vehicle for _, vehicle in sorted(design_of(fleet, str(path)).vehicles.items())]
    bare, notes = load_scenario(name), []
    if fleet.ids != list(range(1, len(vehicles) + 1)):
        ids = ", ".join(map(str, fleet.ids))
        notes.append(f"The fleet's drones {ids} fly as 1 to {len(vehicles)}, in that order")
    keys = _settings(fleet, vehicles) | _target(fleet, path, bare) | _attack(bare, len(vehicles))
    if "attack.spawners" in keys and not any("attack.spawners" in each for each in overrides):
        hacked = keys["attack.spawners"] + keys["attack.hidden"]
        notes.append(f"The attack is cut to suit the fleet: {hacked} of {len(vehicles)} are hacked")
    own = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    try:
        return FleetScenario(load_scenario(name, [*own, *overrides]), notes)
    except InputError as error:
        raise InputError(str(error).replace(" ".join(own), f"the fleet {path}")) from None


def _settings(fleet: FleetFile, vehicles: list[VehicleSettings]) -> dict[str, Any]:
    first = vehicles[0]
    keys = first.model_dump(mode="json", include={*FleetSettings.model_fields, "origin"})
    keys |= {name: getattr(fleet, name).model_dump(mode="json") for name in _OWN_SECTIONS}
    keys |= {
        "drones": len(vehicles),
        "radio.signed": True,
        "radio.keys": "closed" if first.link.closed else "enrolled",
        "radio.profile": first.link.profile,
        "radio.delivery": _delivery(fleet),
    }
    if rate_bps := fleet.radio.baud if fleet.radio.kind == "serial" else first.link.capacity_bps:
        keys["radio.capacity_bps"] = rate_bps
    entries = sorted(fleet.drones, key=lambda entry: entry.id)
    keys["drone_settings"] = [
        fleet.model_dump(mode="json", include=_OWN_KEYS, exclude_unset=True)
        | entry.model_dump(mode="json", include=set(_OWN_SECTIONS), exclude_unset=True)
        for entry in entries
    ]
    return keys


def _delivery(fleet: FleetFile) -> str:
    if fleet.radio.kind == "serial":
        return "serial"
    return "unicast" if fleet.radio.unicast else "mesh" if fleet.link.mesh_repeats else "broadcast"


def _target(fleet: FleetFile, path: Path, bare: Scenario) -> dict[str, Any]:
    """A fleet that names no plan, path or system follows the scenario's target."""
    given = set(PathSettings.model_fields) & fleet.target.model_fields_set - {"plan", "route"}
    keys = fleet.target.model_dump(mode="json", include=given)
    if plan := fleet.target.plan or fleet.station.plan:
        file = (path.parent / plan.expanduser()).absolute()
        keys |= {"path": "route", "plan": str(file), "route": None, "source": "path"}
    elif fleet.target.system_id:
        keys.pop("path", None)
        keys |= {} if bare.target.route else {"source": "system"}
    elif "path" in keys:
        keys |= {"plan": None, "route": None, "source": "path"}
    return {f"target.{key}": value for key, value in keys.items()}


def _attack(bare: Scenario, drones: int) -> dict[str, Any]:
    """A smaller fleet has the same share of its drones hacked, and at least one."""
    spawners, hidden = bare.attack.spawners, bare.attack.hidden
    if drones >= bare.drones or not spawners + hidden:
        return {}
    hacked = min(max((spawners + hidden) * drones // bare.drones, 1), drones - 1)
    spawners = min(spawners, hacked)
    return {"attack.spawners": spawners, "attack.hidden": hacked - spawners}
