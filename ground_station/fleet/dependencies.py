"""Fetches crowdvet's locked dependencies, for drones that will be installed with no internet."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from packaging.markers import Marker

from ground_station.fleet.folder import WHEELS
from ground_station.fleet.settings import shipped
from ground_station.fleet.wheel import Wheel
from onboard.errors import InputError, RunError

CONSTRAINTS = "constraints.txt"
"""The lock file's versions, in the form that pip reads."""
# Debian 12's, which is also the first to have Python 3.11.
_GLIBC_MINOR = 36


class Computer(NamedTuple):
    machine: str
    python: str


def parse_computer(text: str) -> Computer:
    match = re.fullmatch(r"(aarch64|arm64|x86_64|amd64)(?::(3\.(?:1[1-9]|[2-9]\d)))?", text.lower())
    if not match:
        raise InputError(
            "--wheels: expected aarch64 or x86_64, perhaps with the drone's Python, "
            f"as in aarch64:3.13; got {text!r}"
        )
    machine = {"arm64": "aarch64", "amd64": "x86_64"}.get(match[1], match[1])
    return Computer(machine, match[2] or "3.11")


def fetch_wheels(own: Wheel, computers: Iterable[Computer], out: Path) -> None:
    """Replaces the fleet's wheels, once all of the new ones have come."""
    with tempfile.TemporaryDirectory(dir=out, prefix=".wheels-") as scratch:
        program, fetched = Path(scratch, own.name), Path(scratch, WHEELS)
        program.write_bytes(own.content)
        for computer in computers:
            _download(program, computer, fetched)
        (fetched / own.name).unlink()
        shutil.copy(shipped(CONSTRAINTS), fetched)
        if (out / WHEELS).exists():
            (out / WHEELS).rename(Path(scratch, "replaced"))
        fetched.rename(out / WHEELS)


def _download(program: Path, computer: Computer, folder: Path) -> None:
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, _GLIBC_MINOR + 1))]
    # pip reads a constraint's markers as this computer would, and they depend on the Python.
    pins = program.with_name(CONSTRAINTS)
    pins.write_text("\n".join(pins_for(computer.python)))
    command = [
        *(sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"),
        *("--only-binary=:all:", f"--python-version={computer.python}"),
        *(f"--platform={tag}_{computer.machine}" for tag in tags),
        *(f"--constraint={pins}", f"--dest={folder}", str(program)),
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RunError(
            f"--wheels: pip could not fetch them for {computer.machine} and Python "
            f"{computer.python}, so the drones' folders are as they were:\n{done.stderr.strip()}"
        )


def pins_for(python: str) -> Iterator[str]:
    drone = {
        "python_version": python,
        "python_full_version": f"{python}.2",
        "sys_platform": "linux",
    }
    for line in shipped(CONSTRAINTS).read_text("utf-8").splitlines():
        pin, _, marker = line.partition("#")[0].partition(";")
        if pin.strip() and (not marker or Marker(marker).evaluate(drone)):
            yield pin.strip()


def share_wheels(out: Path, drones: Iterable[Path]) -> Iterator[str]:
    """Gives each drone's folder the fleet's wheels, if it has any. Yields cautions."""
    source = out / WHEELS
    if not (source / CONSTRAINTS).is_file():
        return
    if (source / CONSTRAINTS).read_bytes() != shipped(CONSTRAINTS).read_bytes():
        yield f"{source} is for another release; build with --wheels again, or no drone can install"
    for drone in drones:
        (drone / WHEELS).mkdir(exist_ok=True)
        for wheel in source.glob("*.whl"):
            copy = drone / WHEELS / wheel.name
            copy.unlink(missing_ok=True)
            try:
                os.link(wheel, copy)
            except OSError:
                shutil.copy(wheel, copy)
