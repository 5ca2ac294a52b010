"""Reads a built fleet, and changes in it only what one computer cannot give."""

import math
import os
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ground_station.fleet.folder import STATION, VEHICLE_FILE, drone_folder
from ground_station.fleet.service import only_vets
from ground_station.fleet.settings import merged
from ground_station.live.settings import FILE_NAME as STATION_FILE
from ground_station.live.settings import StationSettings, load_station
from onboard.base.geo import Origin, Vector
from onboard.control.reynolds import closest_pair_m
from onboard.errors import InputError
from onboard.host.installation import load_vehicle
from onboard.host.px4_params import changes, read_params
from onboard.settings import VehicleSettings

# Drones stand this much further apart than they fly.
_SPOT_GAPS = 1.25


class BuiltFleet(NamedTuple):
    station: StationSettings
    vehicles: list[VehicleSettings]
    """In the order of their ids."""
    folder: Path

    @property
    def ids(self) -> list[int]:
        return [vehicle.system_id for vehicle in self.vehicles]

    @property
    def flying_ids(self) -> list[int]:
        """The others only vet, and stay on the ground."""
        return [drone for drone in self.ids if not only_vets(self.folder / drone_folder(drone))]

    @property
    def site(self) -> Origin:
        """That of most drones, so that one with another is the odd one, as at the field."""
        return Counter(vehicle.origin for vehicle in self.vehicles).most_common(1)[0][0]

    def parameters(self) -> list[dict[str, float]]:
        return [_parameters(vehicle) for vehicle in self.vehicles]

    def environment(self, system_id: int) -> dict[str, str]:
        """Lets a drone import the plug-ins in its folder, and leave no cache there."""
        folder = self.folder / drone_folder(system_id)
        if not any(folder.glob("*.py")):
            return {}
        path = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        return {"PYTHONPATH": os.pathsep.join(path), "PYTHONDONTWRITEBYTECODE": "1"}

    def spots_ned_m(self) -> list[Vector]:
        """Where the drones stand: in rows, around the origin."""
        count = len(self.vehicles)
        apart_m = _SPOT_GAPS * max(closest_pair_m(vehicle.flock) for vehicle in self.vehicles)
        columns = math.ceil(math.sqrt(count))
        rows = math.ceil(count / columns)
        places = (divmod(index, columns) for index in range(count))
        return [
            ((row - (rows - 1) / 2) * apart_m, (column - (columns - 1) / 2) * apart_m, 0.0)
            for row, column in places
        ]


def _parameters(vehicle: VehicleSettings) -> dict[str, float]:
    """As `crowdvet check --set-params` leaves them."""
    file, pilot = vehicle.autopilot.params_file, vehicle.autopilot.pilot
    listed = read_params(file) if file else {}
    safe = {name: value for name, value, _ in changes(listed, {}, pilot=pilot)}
    return {"MAV_SYS_ID": vehicle.system_id} | listed | safe


def without_pilots(built: BuiltFleet) -> BuiltFleet:
    """PX4's simulator hears no transmitter, and a drone that has a pilot would wait for one."""
    vehicles = [
        each.model_copy(update={"autopilot": each.autopilot.model_copy(update={"pilot": False})})
        for each in built.vehicles
    ]
    return built._replace(vehicles=vehicles)


def load_built(folder: Path) -> BuiltFleet:
    station_file = folder.absolute() / STATION / STATION_FILE
    if not station_file.is_file():
        raise InputError(
            f"{folder}: not a built fleet; `crowdvet fleet build FILE --out DIR` makes one"
        )
    station = load_station(station_file)
    if not station.fleet:
        raise InputError(f"{station_file}: fleet: expected the drones' ids")
    vehicles = []
    for system_id in sorted(station.fleet):
        path = folder / drone_folder(system_id) / VEHICLE_FILE
        vehicles.append(load_vehicle(path))
        if vehicles[-1].system_id != system_id:
            raise InputError(f"{path}: system_id: expected {system_id}, as the folder is named")
    return BuiltFleet(station, vehicles, folder.absolute())


def _loopback_link(port: int, air_port: int) -> dict[str, Any]:
    link = {"listen": f"127.0.0.1:{port}", "peers": [f"127.0.0.1:{air_port}"]}
    return link | dict.fromkeys(("broadcast", "multicast", "serial", "capacity_bps"))


class Wiring(NamedTuple):
    """Where one drone finds its autopilot, its radio and its measurements."""

    autopilot_url: str
    link_port: int
    feed_port: int
    air_port: int


def write_vehicle(vehicle: VehicleSettings, wiring: Wiring, folder: Path) -> Path:
    """The keys and the parameters stay where they are, and are read from there."""
    name = drone_folder(vehicle.system_id)
    changed: dict[str, Any] = {
        "autopilot": {"url": wiring.autopilot_url},
        "link": _loopback_link(wiring.link_port, wiring.air_port),
        "storage": {"folder": str(folder / name)},
    }
    if vehicle.sensing.sources:
        changed["sensing"] = {"sources": [f"udp://127.0.0.1:{wiring.feed_port}"]}
    if not is_launched_by_operator(vehicle):
        changed["mission"] = {"start": "operator", "takeoff": True}
    return _write(folder / f"{name}.yaml", merged(vehicle.model_dump(mode="json"), changed))


def is_launched_by_operator(vehicle: VehicleSettings) -> bool:
    """In a rehearsal every drone is, since it has no pilots."""
    return vehicle.mission.start == "operator" and vehicle.mission.takeoff


def write_station(station: StationSettings, port: int, air_port: int, folder: Path) -> Path:
    """Nothing of a rehearsal is forwarded, or logged among the real flights."""
    changed = {"link": _loopback_link(port, air_port), "logs": ".", "forward": None, "host": None}
    return _write(folder / STATION_FILE, merged(station.model_dump(mode="json"), changed))


def _write(path: Path, tree: dict[str, Any]) -> Path:
    path.write_text(yaml.safe_dump(tree), encoding="utf-8")
    return path
