"""A built fleet's keys. They are made once, and every later build keeps them."""

import contextlib
import time
from hashlib import sha256
from pathlib import Path

from ground_station.fleet.folder import OWN_KEY_FILE, RETIRED, STATION, drone_folders, last_build
from onboard.errors import InputError
from onboard.host.keys import (
    FILE_NAMES,
    KeyKind,
    finish_storing,
    generate_keys,
    key_line,
    new_private_key,
    read_key,
    read_own_key,
    store_keys,
    write_own_key,
)
from onboard.host.members_file import MEMBERS_FILE, listed, members_text, read_members
from onboard.link.ed25519 import public_key_of
from onboard.link.identity.enrolment import enrol
from onboard.link.identity.members import sign_members

_ON_EVERY_DRONE: tuple[KeyKind, ...] = ("fleet", "operator-public")


class Keyring:
    """The fleet's key and the operator's pair, which live in the station's folder."""

    def __init__(self, out: Path, adopt: Path | None = None) -> None:
        """`adopt` is a folder with keys to use in place of new ones."""
        self._folder = out / STATION
        self.is_new = finish_storing(self._folder)
        if any((self._folder / name).exists() for name in FILE_NAMES.values()):
            _check_against_the_drones(self._folder, out)
            if adopt and _read_all(adopt) != _read_all(self._folder):
                raise InputError(f"{self._folder} has other keys than {adopt}; use another --out")
        elif adopt:
            _check_against_the_drones(adopt, out)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            store_keys(self._folder, _read_all(adopt))
        elif _every_drone_folder(out) or last_build(out):
            raise InputError(
                f"{out} has drones, but their keys are gone from {self._folder}. New keys would "
                "shut out every drone that is installed. Put the folder back, name it with --keys, "
                "or start afresh with another --out"
            )
        else:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            generate_keys(self._folder)
            self.is_new = True
        self._operator_private = _read_all(self._folder)["operator-private"]
        self._operator_public = public_key_of(self._operator_private)
        self._list = read_members(self._folder, self._operator_public)
        self._version, self._listed = listed(self._list, self._operator_public)
        # Later than all that went before, even if this computer's clock has gone back.
        self._now_s = max(int(time.time()), self._version + 1)
        self._enrolled: dict[int, int] = {}

    def for_every_drone(self) -> dict[str, bytes]:
        """The key files that each drone gets a copy of."""
        names = (FILE_NAMES[kind] for kind in _ON_EVERY_DRONE)
        return {name: (self._folder / name).read_bytes() for name in names}

    def enrol_drone(self, system_id: int, folder: Path) -> bool:
        """See that `folder` holds a key enrolled for `system_id`. Returns whether it is new."""
        path = folder / OWN_KEY_FILE
        is_new = not path.exists()
        if is_new:
            folder.mkdir(mode=0o700, exist_ok=True)
            write_own_key(
                path, enrol(new_private_key(), system_id, self._operator_private, self._now_s)
            )
        enrolled_s = read_own_key(path).public.enrolled_unix_s(system_id, self._operator_public)
        if enrolled_s < self._listed.get(system_id, 1):
            cause = "replaced by a later key" if enrolled_s else "not enrolled"
            raise InputError(
                f"{path}: {cause} for drone {system_id} by this fleet's operator; "
                "move it away, and the drone gets a new key"
            )
        self._enrolled[system_id] = enrolled_s
        return is_new

    def members_file(self) -> dict[str, bytes]:
        """Lists the drones given to `enrol_drone`, under a new version if they have changed."""
        bodies = self._list
        if self._enrolled != self._listed:
            version = max(self._now_s, *self._enrolled.values())
            bodies = sign_members(version, self._enrolled, self._operator_private)
        return {MEMBERS_FILE: members_text(bodies)}


def _every_drone_folder(out: Path) -> list[Path]:
    return [*drone_folders(out).values(), *drone_folders(out / RETIRED).values()]


def _check_against_the_drones(folder: Path, out: Path) -> None:
    """The keys in `folder` must be those that earlier builds gave to the drones in `out`."""
    keys, last = _read_all(folder), last_build(out)
    for kind in _ON_EVERY_DRONE:
        name, copies = FILE_NAMES[kind], {}
        for drone in _every_drone_folder(out):
            # A copy that is missing or damaged is simply written again.
            with contextlib.suppress(InputError):
                copies[drone / name] = read_key(drone / name, kind)
        others = [str(path) for path, key in copies.items() if key != keys[kind]]
        # The drones' folders may have been taken away, but the record of the last build remains.
        given = {digest for path, digest in last.items() if path.endswith(f"/{name}")}
        spellings = (folder / name).read_bytes(), key_line(kind, keys[kind])
        if given and not copies and not given & {sha256(each).hexdigest() for each in spellings}:
            others = ["the one that the last build gave to the drones"]
        if others:
            raise InputError(
                f"{folder / name} is not the same key as {others[0]}. Drones with different keys "
                "cannot hear each other or the station, so nothing was built. Put the right file "
                "back, or change the whole fleet's keys by building with another --out"
            )


def _read_all(folder: Path) -> dict[KeyKind, bytes]:
    keys = {kind: read_key(folder / name, kind) for kind, name in FILE_NAMES.items()}
    if public_key_of(keys["operator-private"]) != keys["operator-public"]:
        raise InputError(f"{folder}: operator.pub does not belong to operator.key")
    return keys
