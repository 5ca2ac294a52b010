"""`crowdvet fleet collect`: fetches a drone's flight logs, and leaves them on it too."""

import re
import shutil
import tarfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from ground_station.fleet.folder import VEHICLE_FILE, drone_folder, free_name
from ground_station.fleet.remote import Drone, DroneError, Say
from ground_station.ids import counted
from onboard.settings import VehicleSettings, yaml_file

_LIST = (
    """as_root sh -c 'cd "$1" && find . -maxdepth 1 -name "flight-*" -printf "%s %f\\n"' sh "$1" """
)
# tar's status is 1 for a file that grew while it was read, as the running service's log does.
_FETCH = 'folder=$1; shift; as_root tar -cf - -C "$folder" -- "$@"; [ $? -le 1 ]'
_LISTED = re.compile(rb"(\d+) (flight-[\w-]+\.jsonl\.gz)\n", re.ASCII)


def collect(drone: Drone, say: Say, *, out: Path) -> str:
    """Only logs that are new, or have grown, are fetched."""
    stored = yaml_file.load(VehicleSettings, drone.folder / VEHICLE_FILE).storage.folder
    if stored is None:
        return "it keeps no logs, since storage.folder is not set"
    source, folder = drone.prefix + stored.as_posix(), out / drone_folder(drone.id)
    with drone.running(_LIST, source) as (to_drone, from_drone):
        to_drone.close()
        rows = filter(None, map(_LISTED.fullmatch, from_drone))
        sizes = {row[2].decode(): int(row[1]) for row in rows}
    wanted = {name for name, size in sizes.items() if size != _size(folder / name)}
    if wanted:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _fetch(drone, source, wanted, folder, say)
        except OSError as error:
            raise DroneError("failed", f"cannot write in {folder}: {error.strerror}") from None
    return f"{counted(len(sizes), 'log')}, {len(wanted)} fetched now, in {folder}"


def _size(path: Path) -> int | None:
    return path.stat().st_size if path.is_file() else None


def _fetch(drone: Drone, source: str, wanted: set[str], folder: Path, say: Say) -> None:
    missing = set(wanted)
    with drone.running(_FETCH, source, *sorted(wanted)) as (to_drone, from_drone):
        to_drone.close()
        with suppress(tarfile.TarError), tarfile.open(fileobj=from_drone, mode="r|") as archive:
            for member in archive:
                # The drone may be hacked, so it chooses neither the name nor the kind of file.
                if member.name in missing and member.isreg():
                    say(f"{member.name}, {member.size / 1e6:.1f} MB")
                    _keep(archive.extractfile(member), folder / member.name)
                    missing.remove(member.name)
    if missing:
        raise DroneError("failed", f"{min(missing)} did not arrive whole")


def _keep(content: IO[bytes] | None, path: Path) -> None:
    """A log only grows. An earlier copy that is not its beginning is evidence, and is kept."""
    assert content
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            shutil.copyfileobj(content, file)
        if path.exists():
            with draft.open("rb") as file:
                if file.read(path.stat().st_size) != path.read_bytes():
                    path.rename(free_name(path.with_name(f"{path.name}.earlier")))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
