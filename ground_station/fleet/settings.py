"""Works out each drone's settings and PX4 parameters, and the station's, from a fleet file."""

import math
from collections.abc import Mapping
from functools import reduce
from importlib.resources import files
from pathlib import Path
from typing import Any

from ground_station.fleet.file import STATION_HOST, DroneEntry, FleetFile
from ground_station.fleet.folder import OWN_KEY_FILE, PARAMS_FILE
from onboard.errors import InputError
from onboard.flight.spacing import layer_m
from onboard.host.keys import FILE_NAMES
from onboard.host.px4_params import read_params, speed_limits
from onboard.link.airtime import RECOMMENDED_BPS
from onboard.mission.planner import room_m
from onboard.settings import VehicleSettings
from onboard.settings.flight import SPACING_FOR, FlockSettings

Tree = dict[str, Any]
"""Settings as they stand in a YAML file."""

DEFAULT_AUTOPILOT = "serial:///dev/ttyAMA0:921600"
STATE_FOLDER = "/var/lib/crowdvet"
_RETURN_STEP_M = 4.0
# A drone that is cut off changes height, and so do its neighbours. Returns pass above all that.
_RETURN_CLEARANCE_LAYERS = 2
# Between crowdvet's fence and PX4's, which acts only if crowdvet's fails.
_GEOFENCE_MARGIN_M = 20.0
_RC_LOSS_IGNORED_IN_OFFBOARD = 4
_MONITOR = "mon0"


def shipped(name: str) -> Path:
    return Path(str(files("crowdvet_config"))) / name


def merged(*trees: Mapping[str, Any]) -> Tree:
    """Key by key, a later tree beats an earlier one."""

    def merge(under: Tree, over: Mapping[str, Any]) -> Tree:
        both = {
            key: merge(under[key], value)
            for key, value in over.items()
            if isinstance(value, dict) and isinstance(under.get(key), dict)
        }
        return under | dict(over) | both

    return reduce(merge, trees, {})


def vehicle_tree(fleet: FleetFile, drone: DroneEntry) -> Tree:
    """What the drone's `vehicle.yaml` says."""
    keys = {"key_file": FILE_NAMES["fleet"], "own_key_file": OWN_KEY_FILE}
    derived: Tree = {
        "version": 1,
        "system_id": drone.id,
        "origin": fleet.site.model_dump(),
        "autopilot": {"url": DEFAULT_AUTOPILOT, "params_file": PARAMS_FILE},
        "link": _link(fleet, drone.id, drone.device) | keys | {"proven_target": True},
        "sensing": {"sources": [f"monitor://{_MONITOR}"] if fleet.radio.is_wifi else []},
        "mission": {"operator_key_file": FILE_NAMES["operator-public"]},
        "flock": SPACING_FOR[fleet.positioning],
        "storage": {"folder": STATE_FOLDER},
    }
    # A drone that only the operator can launch stays down anyway if its radio is dead.
    if len(fleet.drones) > 1 and fleet.mission.start != "operator":
        derived["link"]["expect_neighbours"] = True
    if drone.job == "vet":
        del derived["autopilot"]["params_file"]
    sections = set(VehicleSettings.model_fields)
    given = (
        part.model_dump(mode="json", include=sections, exclude_unset=True)
        for part in (fleet, drone)
    )
    tree = merged(derived, *given)
    if fleet.target.plan:
        tree["target"]["plan"] = plan_name(fleet.target.plan)
        # A drone does not know how large its flock is, and keeps this far from the plan's zones.
        room = room_m(FlockSettings(**tree["flock"]), len(fleet.drones))
        tree = merged(tree, {"fence": {"margin_m": max(fleet.fence.margin_m, math.ceil(room))}})
    return tree


def plan_name(plan: Path) -> str:
    """What the copy of a plan is called."""
    return "route.plan" if plan.suffix.lower() == ".plan" else "route.waypoints"


def station_tree(fleet: FleetFile) -> Tree:
    """What `station.yaml` says, but for the files that the build copies."""
    link = _link(fleet, STATION_HOST, fleet.station.device)
    link |= fleet.link.model_dump(include={"extension_type", "profile"}, exclude_unset=True)
    given = fleet.station.model_dump(include={"tiles", "forward"}, exclude_none=True)
    return {"fleet": fleet.ids, "link": link, "keys": ".", "logs": "logs"} | given


def ssh_hosts(fleet: FleetFile) -> dict[int, str | None]:
    """None for a drone that has no address."""
    hosts = {}
    for drone in fleet.drones:
        by_radio = None if fleet.radio.kind == "serial" else fleet.radio.address(drone.id)
        host = drone.ssh or fleet.ssh or by_radio
        hosts[drone.id] = host and host.replace("{id}", str(drone.id))
    return hosts


def _link(fleet: FleetFile, host: int, device: str | None) -> Tree:
    radio = fleet.radio
    if radio.kind == "serial":
        return {"serial": device or radio.device, "baud": radio.baud, "profile": "low_rate"}
    link: Tree = {"listen": f"{radio.address(host)}:{radio.port}"}
    if radio.unicast:
        others = (other for other in (*fleet.ids, STATION_HOST) if other != host)
        link["peers"] = [f"{radio.address(other)}:{radio.port}" for other in others]
    else:
        link["broadcast"] = radio.address(255)
    if radio.is_wifi:
        link["capacity_bps"] = _mesh_rate_bps(fleet)
    return link


def _mesh_rate_bps(fleet: FleetFile) -> int:
    return fleet.link.capacity_bps or RECOMMENDED_BPS


def radio_values(fleet: FleetFile, host: int, interface: str | None) -> dict[str, str]:
    """The lines of `radio.conf`, which the shipped radio set-up reads."""
    radio = fleet.radio
    return {
        "INTERFACE": interface or radio.interface,
        "ADDRESS": f"{radio.address(host)}/24",
        "COUNTRY": (radio.country or "").upper(),
        "FREQUENCY_MHZ": str(radio.frequency_mhz),
        "RATE_MBPS": f"{_mesh_rate_bps(fleet) / 1e6:g}",
        "MESH_ID": radio.mesh_id,
        "KIND": radio.kind,
        "MONITOR": "" if host == STATION_HOST else _MONITOR,
    }


def px4_parameters(
    fleet: FleetFile, vehicles: Mapping[int, VehicleSettings]
) -> dict[int, dict[str, float]]:
    """Each drone's. Return heights rise in the order in which the file lists the drones."""
    common = next(iter(vehicles.values()))
    clearance_m = _RETURN_CLEARANCE_LAYERS * layer_m(common.flock)
    # PX4 never descends to its return height, so even the lowest must be above any flight.
    lowest_m = math.ceil(
        max(common.fence.ceiling_m + _RETURN_STEP_M, common.flock.height_m + clearance_m)
    )
    recommended = read_params(shipped(PARAMS_FILE)) | speed_limits(common.limits)
    parameters = {}
    for place, drone in enumerate(fleet.drones):
        derived = recommended | {
            "MAV_SYS_ID": drone.id,
            "RTL_RETURN_ALT": lowest_m + place * _RETURN_STEP_M,
            # PX4 measures from the drone's home, which may be anywhere inside our fence.
            "GF_MAX_HOR_DIST": 2 * common.fence.radius_m + _GEOFENCE_MARGIN_M,
        }
        if not vehicles[drone.id].autopilot.pilot:
            derived["COM_RCL_EXCEPT"] = _RC_LOSS_IGNORED_IN_OFFBOARD
        given = fleet.px4 | drone.px4
        return_m = max((derived | given)["RTL_RETURN_ALT"], common.fence.ceiling_m)
        derived["GF_MAX_VER_DIST"] = return_m + _GEOFENCE_MARGIN_M
        parameters[drone.id] = derived | {
            name: _typed(name, value, like=derived.get(name, value))
            for name, value in given.items()
        }
    return parameters


def _typed(name: str, value: float, like: float) -> float:
    """`RTL_RETURN_ALT: 50` means 50.0, since the parameter is known to be a float."""
    if isinstance(like, float):
        return float(value)
    if value != int(value):
        raise InputError(f"px4.{name}: expected a whole number, got {value:g}")
    return int(value)
