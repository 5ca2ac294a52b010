"""A drone's files: its settings, and the keys and parameters that they name."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from onboard.agent import Keys, Memory
from onboard.base.schema import Section
from onboard.errors import InputError
from onboard.host.identity import load_memory, load_own_key, own_key_path
from onboard.host.keys import read_key
from onboard.host.members_file import read_members
from onboard.host.plan import with_plan
from onboard.host.px4_params import Values, read_params
from onboard.settings import VehicleSettings, yaml_file

_OTHERS_MAY_READ = 0o004

T = TypeVar("T")


def load_vehicle(path: Path) -> VehicleSettings:
    """Read a vehicle file. The files and folders that it names are relative to it."""
    return with_plan(_load_anchored(path))


def _load_anchored(path: Path) -> VehicleSettings:
    settings = yaml_file.load(VehicleSettings, path)
    sections = {
        name: _anchored(section, path.absolute().parent)
        for name, section in settings
        if isinstance(section, Section)
    }
    return settings.model_copy(update=sections)


def _anchored(section: Section, folder: Path) -> Section:
    paths = {
        key: folder / os.path.expanduser(value)  # noqa: PTH111 (never raises)
        for key, value in section
        if isinstance(value, Path)
    }
    return section.model_copy(update=paths)


def load_keys(fleet: Path | None, operator: Path | None) -> Keys:
    return Keys(
        read_key(fleet, "fleet") if fleet else None,
        read_key(operator, "operator-public") if operator else None,
    )


class Installation(NamedTuple):
    settings: VehicleSettings
    keys: Keys
    parameters: Values
    """Those of `autopilot.params_file`."""
    exposed_keys: tuple[Path, ...]
    """Secret keys that other users of this computer can read."""
    errors: list[str]
    """One for each file that is unusable, and has been left out."""
    members: Sequence[bytes] = ()

    def memory(self) -> Memory:
        """What the last run stored, with the installed list of members. The newer list wins."""
        stored = load_memory(self.settings)
        return stored._replace(members=(*stored.members, *self.members))

    def complete(self) -> "Installation":
        """Raises `InputError` with all the errors, if there are any."""
        if self.errors:
            raise InputError("\n".join(self.errors))
        return self


def read_installation(path: Path, *, make_key: bool) -> Installation:
    """Only a fault in the vehicle file itself raises, so that `check` can list all the others."""
    settings, errors = _load_anchored(path), []

    def attempt(key: str, read: Callable[[], T]) -> T | None:
        try:
            return read()
        except InputError as error:
            errors.append(f"{error}; put the right file there, or correct {key}")
            return None

    unplanned = settings.target.model_copy(update={"plan": None, "route": None})
    planned = attempt("target.plan", lambda: with_plan(settings))
    settings = planned or settings.model_copy(update={"target": unplanned})
    fleet, operator = settings.link.key_file, settings.mission.operator_key_file
    params = settings.autopilot.params_file
    keys = Keys(
        attempt("link.key_file", lambda: load_keys(fleet, None).fleet),
        attempt("mission.operator_key_file", lambda: load_keys(None, operator).operator),
        attempt("link.own_key_file", lambda: load_own_key(settings, create=make_key)),
    )
    parameters = attempt("autopilot.params_file", lambda: read_params(params) if params else {})
    secrets = [fleet if keys.fleet else None, own_key_path(settings) if keys.own else None]
    exposed = tuple(file for file in secrets if file and file.stat().st_mode & _OTHERS_MAY_READ)
    members: list[bytes] = []
    if operator and keys.operator:
        try:
            members = read_members(operator.parent, keys.operator)
        except InputError as error:
            errors.append(str(error))
    return Installation(settings, keys, parameters or {}, exposed, errors, members)
