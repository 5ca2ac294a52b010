"""Packs the crowdvet that is running into a wheel, for the drones to install.

A drone then needs no checkout, and runs the very code that was rehearsed. It also never asks a
package index for the name `crowdvet`, which anybody could have taken there.
"""

import base64
import importlib.metadata
import io
import re
import zipfile
from collections.abc import Iterator
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from onboard.base.release import VERSION
from onboard.errors import RunError

PACKAGES = ("crowdvet", "crowdvet_config", "ground_station", "onboard", "sitl")
# In a checkout, keys and built fleets may lie among the packages. They must not travel.
_SHIPPED = {
    *(".py", ".typed"),
    *(".css", ".html", ".js", ".svg"),
    *(".params", ".plan", ".service", ".sh", ".txt", ".yaml"),
}
_WHEEL = "Wheel-Version: 1.0\nGenerator: crowdvet\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_ENTRY_POINTS = "[console_scripts]\ncrowdvet = crowdvet.cli:main\n"


class Wheel(NamedTuple):
    name: str
    content: bytes


def own_wheel() -> Wheel:
    """The same installation always gives the same bytes."""
    try:
        installed = importlib.metadata.distribution("crowdvet")
    except importlib.metadata.PackageNotFoundError:
        raise RunError("crowdvet must be installed with pip before it can build a fleet") from None
    stem = f"crowdvet-{VERSION}"
    members = dict(_package_files())
    metadata = installed.read_text("METADATA") or installed.read_text("PKG-INFO") or ""
    # An editable install keeps the version that it had then.
    metadata = re.sub("(?m)^Version: .*", f"Version: {VERSION}", metadata, count=1)
    about = {"METADATA": metadata, "WHEEL": _WHEEL, "entry_points.txt": _ENTRY_POINTS}
    members |= {f"{stem}.dist-info/{name}": text.encode() for name, text in about.items()}
    record = f"{stem}.dist-info/RECORD"
    rows = [f"{name},sha256={_digest(content)},{len(content)}" for name, content in members.items()]
    members[record] = "\n".join([*rows, f"{record},,\n"]).encode()

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return Wheel(f"{stem}-py3-none-any.whl", packed.getvalue())


def _package_files() -> Iterator[tuple[str, bytes]]:
    for package in PACKAGES:
        root = Path(str(files(package)))
        for path in sorted(root.rglob("*")):
            if path.suffix in _SHIPPED and path.is_file():
                yield f"{package}/{path.relative_to(root).as_posix()}", path.read_bytes()


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(sha256(content).digest()).rstrip(b"=").decode()
