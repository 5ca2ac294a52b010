"""Who may talk to the station's server, and how `crowdvet command` finds its token."""

import contextlib
import ipaddress
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from onboard.errors import InputError, RunError

DEFAULT_PORT = 8765


class Access(NamedTuple):
    url: str
    token: str

    @property
    def page_url(self) -> str:
        """Browsers never send the fragment, so the token stays out of requests and referrers."""
        return f"{self.url}#token={self.token}"


def check_port(port: int) -> int:
    if not 0 <= port <= 65535:
        raise InputError(f"--port: expected a number from 0 to 65535, got {port}")
    return port


def is_own_host(host_header: str, own_names: set[str]) -> bool:
    """Any other name may be a hostile site that has pointed its DNS at this machine.

    The port is not compared, so that an SSH tunnel works.
    """
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
        return name in {"localhost", *own_names} or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _token_file(port: int) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(state, "crowdvet", f"station-{port}.json")


@contextlib.contextmanager
def published(access: Access, port: int) -> Iterator[None]:
    """Keep `access` in a file that only this user can read."""
    path = _token_file(port)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(access._asdict(), file)
    except OSError as error:
        print(f"{path}: {error.strerror}; only the page can send commands", file=sys.stderr)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def find_station(port: int) -> Access:
    try:
        found = json.loads(_token_file(port).read_text())
        return Access(str(found["url"]), str(found["token"]))
    except (OSError, ValueError, KeyError, TypeError):
        raise RunError(
            f"no station of yours with an operator key is running on port {port}; "
            "start `crowdvet ground --keys DIR`, or give its --port"
        ) from None
