"""A built fleet's keys. They are made once, and every later build keeps them."""

import shutil
import time
from pathlib import Path

from ground_station.fleet.folder import OWN_KEY_FILE, RETIRED, STATION, drone_folders
from onboard.errors import InputError
from onboard.host.keys import (
    FILE_NAMES,
    generate_keys,
    new_private_key,
    read_key,
    read_own_key,
    write_own_key,
)
from onboard.link.ed25519 import public_key_of
from onboard.link.identity.enrolment import enrol


class Keyring:
    """The fleet's key and the operator's pair, which live in the station's folder."""

    def __init__(self, out: Path, adopt: Path | None = None) -> None:
        """`adopt` is a folder with keys to use in place of new ones."""
        self._folder = out / STATION
        self.is_new = False
        paths = [self._folder / name for name in FILE_NAMES.values()]
        if any(path.exists() for path in paths):
            if adopt and _read_all(adopt) != _read_all(self._folder):
                raise InputError(f"{self._folder} has other keys than {adopt}; use another --out")
        elif adopt:
            _read_all(adopt)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            for path in paths:
                path.touch(0o600)
                shutil.copyfile(adopt / path.name, path)
        elif drone_folders(out) or drone_folders(out / RETIRED):
            raise InputError(
                f"{out} has drones, but their keys are gone from {self._folder}. New keys would "
                "shut out every drone that is installed. Put the folder back, name it with --keys, "
                "or start afresh with another --out"
            )
        else:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            generate_keys(self._folder)
            self.is_new = True
        _, self._operator_private = _read_all(self._folder)

    def for_every_drone(self) -> dict[str, bytes]:
        """The key files that each drone gets a copy of."""
        names = (FILE_NAMES["fleet"], FILE_NAMES["operator-public"])
        return {name: (self._folder / name).read_bytes() for name in names}

    def enrol_drone(self, system_id: int, folder: Path) -> bool:
        """See that `folder` holds a key enrolled for `system_id`. Returns whether it is new."""
        path = folder / OWN_KEY_FILE
        if path.exists():
            operator_public = public_key_of(self._operator_private)
            if not read_own_key(path).public.enrolled_unix_s(system_id, operator_public):
                raise InputError(
                    f"{path}: not enrolled for drone {system_id} by this fleet's operator; "
                    "move it away, and the drone gets a new key"
                )
            return False
        folder.mkdir(mode=0o700, exist_ok=True)
        own = enrol(new_private_key(), system_id, self._operator_private, time.time())
        write_own_key(path, own)
        return True


def _read_all(folder: Path) -> tuple[bytes, bytes]:
    """The fleet's key and the operator's private key."""
    keys = {kind: read_key(folder / name, kind) for kind, name in FILE_NAMES.items()}
    if public_key_of(keys["operator-private"]) != keys["operator-public"]:
        raise InputError(f"{folder}: operator.pub does not belong to operator.key")
    return keys["fleet"], keys["operator-private"]
