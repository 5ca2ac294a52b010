"""Finds the user's own controller, scorers and rule, so that the build can carry them along."""

import sys
from pathlib import Path
from typing import NamedTuple

from ground_station.fleet.wheel import PACKAGES
from onboard.errors import InputError
from onboard.settings import VehicleSettings


class Plugins(NamedTuple):
    files: dict[str, bytes]
    cautions: list[str]
    """About each one that the user has to install."""


def plugins_of(vehicle: VehicleSettings, fleet_path: Path) -> Plugins:
    """A module is carried if it is one file, beside the fleet file. None is run here."""
    named = [("sensing.scorers", name) for name in vehicle.sensing.scorers]
    if vehicle.flock.controller:
        named.append(("flock.controller", vehicle.flock.controller))
    if vehicle.trust.rule:
        named.append(("trust.rule", vehicle.trust.rule))
    found = Plugins({}, [])
    for key, name in named:
        module = name.partition(":")[0]
        file = fleet_path.parent / f"{module}.py"
        if not (module.isidentifier() and file.is_file()):
            found.cautions.append(
                f"{key}: {name} is not in the drones' folders. Make it one file beside "
                f"{fleet_path.name}, or install it on each drone with /opt/crowdvet/bin/pip"
            )
        elif module in sys.stdlib_module_names or module in PACKAGES:
            raise InputError(
                f"{fleet_path}: {key}: Python or crowdvet has a module {module} too; rename {file}"
            )
        else:
            found.files[file.name] = file.read_bytes()
    return found
