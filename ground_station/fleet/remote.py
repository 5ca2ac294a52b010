"""Reaches a built fleet's drones through the user's own `ssh`, with its keys and its settings."""

import json
import re
import shlex
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from ground_station.fleet.file import SSH_HOST
from ground_station.fleet.folder import HOSTS_FILE, STATION, drone_folder
from ground_station.ids import format_ids
from onboard.errors import InputError, RunError
from onboard.link.idset import IdSet

Say = Callable[[str], None]

_UNREACHABLE = 255
_PATIENCE = ("-o", "ConnectTimeout=10", "-o", "ServerAliveInterval=10")
# The first line of standard input is sudo's password, or empty. It is never in a command line.
_AS_ROOT = """
IFS= read -r password
as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"
    elif [ -z "$password" ]; then sudo -n "$@"
    else printf '%s\\n' "$password" | sudo -S -p '' "$@"
    fi
}
"""
_AS_USER = 'IFS= read -r password\nas_root() { "$@"; }\n'


class Login(NamedTuple):
    ssh: Sequence[str] = ("ssh",)
    host: str | None = None
    """In place of the fleet file's. In this and `prefix`, `{id}` stands for the drone's."""
    prefix: str = ""
    """The folder that stands for the drone's root, in a trial that needs no privilege."""
    sudo_password: str = ""


class DroneError(RunError):
    """One drone has failed. The others go on."""

    def __init__(self, result: str, message: str) -> None:
        super().__init__(message)
        self.result = result


class Outcome(NamedTuple):
    id: int
    host: str
    result: str
    message: str

    @property
    def is_done(self) -> bool:
        return self.result == "done"


class Drone:
    def __init__(self, system_id: int, folder: Path, host: str, login: Login) -> None:
        self.id, self.folder, self.host, self._login = system_id, folder, host, login
        self.prefix = login.prefix.replace("{id}", str(system_id))

    @contextmanager
    def running(self, script: str, *arguments: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The standard input and output of a shell script on the drone, which may use `as_root`."""
        whole = (_AS_USER if self.prefix else _AS_ROOT) + script
        remote = shlex.join(["sh", "-c", whole, "crowdvet", *arguments])
        command = [*self._login.ssh, *_PATIENCE, "-T", self.host, remote]
        with TemporaryFile() as errors:
            try:
                ssh = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors
                )
            except OSError as error:
                raise InputError(f"cannot run {command[0]}: {error.strerror}") from None
            assert ssh.stdin
            assert ssh.stdout
            try:
                with suppress(BrokenPipeError):
                    ssh.stdin.write(f"{self._login.sudo_password}\n".encode())
                    yield ssh.stdin, ssh.stdout
            except BaseException:
                ssh.terminate()
                raise
            finally:
                with suppress(BrokenPipeError):
                    ssh.stdin.close()
                ssh.stdout.read()
                ssh.stdout.close()
                ssh.wait()
            errors.seek(0)
            if ssh.returncode:
                raise _failure(ssh.returncode, errors.read())


def printable(line: bytes) -> str:
    """A drone may be hacked, and must not steer the operator's terminal."""
    return "".join(c for c in line.decode(errors="replace").strip() if c.isprintable())


def _failure(status: int, errors: bytes) -> DroneError:
    lines = [line for line in map(printable, errors.splitlines()) if line]
    message = " ".join(lines[-2:])[-500:] or f"status {status}"
    if any(line.startswith("sudo:") and "password" in line for line in lines):
        message += "; give it with --ask-sudo"
    return DroneError({_UNREACHABLE: "unreachable", 3: "refused"}.get(status, "failed"), message)


def drones_of(folder: Path, login: Login, only: IdSet | None) -> list[Drone]:
    path = folder / STATION / HOSTS_FILE
    try:
        hosts = {int(drone): host for drone, host in json.loads(path.read_bytes()).items()}
    except (OSError, ValueError, AttributeError):
        raise InputError(
            f"{folder}: not a fleet built by this release; run `crowdvet fleet build` first"
        ) from None
    if only and only - hosts.keys():
        raise InputError(f"--drones: not in this fleet: {format_ids(only - hosts.keys())}")
    chosen: dict[str, int] = {}
    for drone in sorted(only or hosts):
        host = (login.host or hosts[drone] or "").replace("{id}", str(drone))
        if not re.fullmatch(SSH_HOST, host, re.ASCII):
            raise InputError(
                f"drone {drone}: expected a host, such as --host 'pi@drone-{{id}}.local'"
            )
        # One computer must never get two drones' keys.
        if chosen.setdefault(host, drone) != drone:
            raise InputError(
                f"drones {chosen[host]} and {drone} are both at {host}; use {{id}} in it"
            )
    return [
        Drone(drone, folder / drone_folder(drone), host, login) for host, drone in chosen.items()
    ]


def on_each(drones: Sequence[Drone], job: Callable[[Drone, Say], str], say: Say) -> list[Outcome]:
    """In turn, so that ssh can ask for a password. `job` returns what it has done."""
    outcomes = []
    for number, drone in enumerate(drones, 1):
        say(f"Drone {drone.id}, at {drone.host} ({number} of {len(drones)})")
        try:
            result, message = "done", job(drone, lambda line: say(f"  {line}"))
        except DroneError as error:
            result, message = error.result, str(error)
        say(f"  {result}")
        outcomes.append(Outcome(drone.id, drone.host, result, message))
    return outcomes
