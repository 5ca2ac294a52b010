"""`crowdvet fleet build`: everything that each drone and the station need, a folder for each."""

import json
from collections.abc import Mapping, Sequence
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import yaml

from ground_station.fleet.dependencies import CONSTRAINTS, Computer, fetch_wheels, share_wheels
from ground_station.fleet.file import STATION_HOST, DroneEntry, FleetFile
from ground_station.fleet.folder import (
    HOSTS_FILE,
    PARAMS_FILE,
    RETIRED,
    STATION,
    VEHICLE_FILE,
    drone_folder,
    drone_folders,
    free_name,
    write_files,
)
from ground_station.fleet.keyring import Keyring
from ground_station.fleet.plugins import plugins_of
from ground_station.fleet.review import Design, cautions, problems
from ground_station.fleet.service import service_of
from ground_station.fleet.settings import (
    Tree,
    plan_name,
    px4_parameters,
    radio_values,
    shipped,
    ssh_hosts,
    station_tree,
    vehicle_tree,
)
from ground_station.fleet.wheel import own_wheel
from ground_station.live.settings import FILE_NAME as STATION_FILE
from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.host.whole_files import Content
from onboard.mission.plans import fitted
from onboard.route.plan_file import read_plan
from onboard.settings import VehicleSettings, yaml_file

_HEADING = "# Written by `crowdvet fleet build`. Change the fleet file, and build again.\n"
_RADIO_SCRIPT = "crowdvet-radio.sh"
# MAV_PARAM_TYPE, as QGroundControl writes it.
_PARAMETER_TYPES = {int: 6, float: 9}


class Built(NamedTuple):
    design: Design
    new_fleet_keys: bool
    new_drone_keys: list[int]
    retired: list[Path]
    """Where the folders went of drones that have left the file."""
    edited: list[Path]
    """Where the files went that somebody had changed by hand."""
    cautions: list[str]
    modules: list[str]
    """The user's own Python files that went into the drones' folders."""


def design_of(fleet: FleetFile, source: str) -> Design:
    """Raises an `InputError` with every problem, each after the name `source`."""
    vehicles = {
        drone.id: validate(VehicleSettings, vehicle_tree(fleet, drone), source)
        for drone in fleet.drones
    }
    design = Design(fleet, vehicles, px4_parameters(fleet, vehicles))
    if found := problems(design):
        raise InputError("\n".join(f"{source}: {problem}" for problem in found))
    return design


def plan_notes(plan: Path, design: Design) -> list[str]:
    """What the fleet would do otherwise than the plan says. Raises `InputError` if it cannot."""
    route = fitted(read_plan(plan), design.common, len(design.vehicles))
    return [f"{plan.name}: {note}" for note in route.notes]


def build_fleet(
    path: Path, out: Path, keys: Path | None = None, computers: Sequence[Computer] = ()
) -> Built:
    """Nothing is written unless the file is fit to build. `keys` has keys to use, not new ones.

    The drones' folders get the dependencies for each kind of computer in `computers`.
    """
    fleet = yaml_file.load(FleetFile, path)
    design = design_of(fleet, str(path))
    station = _station_files(design, path)
    wheel = own_wheel()
    common = {wheel.name: wheel.content}
    plugins = {drone: plugins_of(vehicle, path) for drone, vehicle in design.vehicles.items()}
    notes = [*cautions(design), *(note for each in plugins.values() for note in each.cautions)]
    if fleet.station.plan:
        notes += plan_notes(_named_file(path, "station.plan", fleet.station.plan), design)
    if fleet.target.plan:
        plan = _named_file(path, "target.plan", fleet.target.plan)
        notes += plan_notes(plan, design)
        # A drone fits its own plan by `fence.margin_m`, which may ask for more room.
        fitted(read_plan(plan), design.common, None)
        common[plan_name(plan)] = plan.read_bytes()
    try:
        out.mkdir(parents=True, exist_ok=True)
        keyring = Keyring(out, keys)
        if computers:
            fetch_wheels(wheel, computers, out)
        retired = _match_folders(out, fleet.ids)
        enrolled = [i for i in fleet.ids if keyring.enrol_drone(i, out / drone_folder(i))]
        members = keyring.members_file()
        common |= keyring.for_every_drone() | members
        station |= members
        folders: dict[str, Mapping[str, Content]] = {
            drone_folder(drone.id): _drone_files(design, drone, common | plugins[drone.id].files)
            for drone in fleet.drones
        }
        everything: dict[str, Content] = {
            f"{folder}/{name}": content
            for folder, contents in (folders | {STATION: station}).items()
            for name, content in contents.items()
        }
        edited = write_files(out, everything)
        notes += share_wheels(out, [out / name for name in folders])
    except OSError as error:
        raise InputError(f"{error.filename or out}: cannot build there: {error.strerror}") from None
    modules = sorted({name for each in plugins.values() for name in each.files})
    notes = list(dict.fromkeys(notes))
    return Built(design, keyring.is_new, enrolled, retired, edited, notes, modules)


def _match_folders(out: Path, ids: list[int]) -> list[Path]:
    """Put away the folder of each drone that has left, and bring back those that have returned."""
    present, away = drone_folders(out), drone_folders(out / RETIRED)
    for system_id in (set(ids) & away.keys()) - present.keys():
        away[system_id].rename(out / drone_folder(system_id))
    retired = []
    for system_id in sorted(present.keys() - set(ids)):
        (out / RETIRED).mkdir(mode=0o700, exist_ok=True)
        place = out / RETIRED / drone_folder(system_id)
        if place.exists():
            place.rename(free_name(place))
        retired.append(present[system_id].rename(place))
    return retired


def _drone_files(design: Design, drone: DroneEntry, common: dict[str, bytes]) -> dict[str, bytes]:
    fleet = design.fleet
    contents = common | {
        VEHICLE_FILE: _yaml(vehicle_tree(fleet, drone)),
        PARAMS_FILE: _params(drone.id, design.parameters[drone.id]),
        "crowdvet.service": service_of(drone, design.vehicles[drone.id].storage.folder),
        "install.sh": _template("install.sh"),
        "is-armed": _template("is_armed.py"),
        CONSTRAINTS: shipped(CONSTRAINTS).read_bytes(),
    }
    if fleet.radio.is_wifi:
        contents |= _radio_files(fleet, drone.id, drone.interface)
        contents["crowdvet-radio.service"] = shipped("crowdvet-radio.service").read_bytes()
    sums = (f"{sha256(contents[name]).hexdigest()}  {name}\n" for name in sorted(contents))
    return contents | {"SHA256SUMS": "".join(sums).encode()}


def _station_files(design: Design, path: Path) -> dict[str, Content]:
    fleet, drones = design.fleet, design.common
    station, tree = fleet.station, station_tree(fleet)
    sections = {"origin", "flock", "limits", "fence"}
    tree["flight"] = drones.model_dump(mode="json", include=sections, exclude_defaults=True)
    tree["flight"] |= {"transit_mps": drones.target.transit_mps, "profile": drones.link.profile}
    hosts = json.dumps(ssh_hosts(fleet), indent=1).encode()
    contents: dict[str, Content] = {"start.sh": _template("start.sh"), HOSTS_FILE: hosts}
    if fleet.radio.is_wifi:
        contents |= _radio_files(fleet, STATION_HOST, station.interface)
    if station.plan:
        plan = _named_file(path, "station.plan", station.plan)
        tree["plan"] = plan_name(plan)
        contents[tree["plan"]] = plan
    if station.tiles and "://" not in station.tiles:
        tree["tiles"] = "map.mbtiles"
        contents[tree["tiles"]] = _named_file(path, "station.tiles", Path(station.tiles))
    return contents | {STATION_FILE: _yaml(tree)}


def _named_file(fleet_path: Path, key: str, named: Path) -> Path:
    path = fleet_path.parent / named.expanduser()
    if not path.is_file():
        raise InputError(f"{fleet_path}: {key}: there is no file {path}")
    return path


def _radio_files(fleet: FleetFile, host: int, interface: str | None) -> dict[str, bytes]:
    lines = (f"{name}={value}\n" for name, value in radio_values(fleet, host, interface).items())
    return {
        "radio.conf": "".join([_HEADING, *lines]).encode(),
        _RADIO_SCRIPT: shipped(_RADIO_SCRIPT).read_bytes(),
    }


def _template(name: str) -> bytes:
    return (files("ground_station.fleet") / "templates" / name).read_bytes()


def _yaml(tree: Tree) -> bytes:
    return (_HEADING + yaml.safe_dump(tree, sort_keys=False)).encode()


def _params(system_id: int, parameters: Mapping[str, float]) -> bytes:
    rows = (
        f"{system_id}\t1\t{name}\t{value}\t{_PARAMETER_TYPES[type(value)]}\n"
        for name, value in sorted(parameters.items())
    )
    return "".join([_HEADING, "# Vehicle-Id Component-Id Name Value Type\n", *rows]).encode()
