"""Fits the shipped systemd service to one drone."""

import re
from collections.abc import Iterator
from pathlib import Path

from ground_station.fleet.file import DroneEntry, FleetFile
from ground_station.fleet.settings import STATE_FOLDER, shipped

# Hidden from the service, emptied at every start, or the system's own.
_OUT_OF_REACH = (
    "/home",
    "/root",
    "/tmp",
    "/var/tmp",
    "/run",
    "/dev",
    "/proc",
    "/sys",
    "/etc",
    "/usr",
)


def storage_problems(fleet: FleetFile) -> Iterator[str]:
    folder = fleet.storage.folder
    if folder is None:
        return
    is_plain = re.fullmatch(r"(/\w[\w.-]*)+", folder.as_posix(), re.ASCII)
    if not is_plain or any(map(folder.is_relative_to, _OUT_OF_REACH)):
        yield (
            f"storage.folder: the drone's service cannot keep files in {folder}. Leave it at "
            f"{STATE_FOLDER}, or give a full path without spaces, such as /mnt/logs"
        )


def service_of(drone: DroneEntry, storage: Path | None) -> bytes:
    text = shipped("crowdvet.service").read_text("utf-8")
    if drone.job == "vet":
        text = text.replace("crowdvet fly --service", "crowdvet vet")
    if storage and not storage.is_relative_to(STATE_FOLDER):
        # With the dash, a drone whose disk is missing still starts, and says that it has no log.
        line = "StateDirectory=crowdvet\n"
        text = text.replace(line, f"{line}ReadWritePaths=-{storage.as_posix()}\n")
    return text.encode()


def only_vets(drone_folder: Path) -> bool:
    service = drone_folder / "crowdvet.service"
    return service.is_file() and b"/crowdvet vet " in service.read_bytes()
