"""The folder of a built fleet: where things are, and how it is written again without loss."""

import json
import re
from collections.abc import Mapping
from hashlib import file_digest, sha256
from itertools import count
from pathlib import Path

from onboard.errors import InputError
from onboard.host.members_file import MEMBERS_FILE
from onboard.host.whole_files import Content, drafted

STATION = "station"
RETIRED = "retired"
VEHICLE_FILE = "vehicle.yaml"
PARAMS_FILE = "px4.params"
HOSTS_FILE = "ssh.json"
WHEELS = "wheels"
OWN_KEY_FILE = "drone.key"
_MANIFEST = "built.json"
# No edit of these is worth keeping, and they change whenever the fleet's members do.
_DERIVED = (MEMBERS_FILE, "SHA256SUMS")


def drone_folder(system_id: int) -> str:
    return f"drone-{system_id}"


def drone_folders(out: Path) -> dict[int, Path]:
    """By system id, in order."""
    matches = ((re.fullmatch(r"drone-([1-9]\d{0,2})", p.name), p) for p in out.glob("drone-*"))
    return dict(sorted((int(match[1]), path) for match, path in matches if match and path.is_dir()))


def free_name(path: Path) -> Path:
    """`path`, or the first of `path.2`, `path.3` and so on that does not exist."""
    names = (path.with_name(f"{path.name}.{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not name.exists())


def write_files(out: Path, files: Mapping[str, Content]) -> list[Path]:
    """Write `files` in place of those of the last build. Other files are left alone.

    A file that somebody has changed since is kept under another name. Returns those names.
    """
    last = last_build(out)
    digests = {name: _digest(content) for name, content in files.items()}
    found = {name: _digest(out / name) for name in last | digests if (out / name).is_file()}
    changed = {out / name: files[name] for name in files if found.get(name) != digests[name]}
    for path in changed:
        path.parent.mkdir(mode=0o700, exist_ok=True)
    record = json.dumps({"version": 1, "sha256": digests}, indent=1).encode()
    kept = []
    with drafted(changed | {out / _MANIFEST: record}):
        for name, digest in sorted(found.items()):
            path = out / name
            if digest not in (last.get(name), digests.get(name)) and path.name not in _DERIVED:
                kept.append(path.rename(free_name(path.with_name(f"{path.name}.edited"))))
            elif name not in files:
                path.unlink()
    return kept


def last_build(out: Path) -> dict[str, str]:
    """The SHA-256 of each file that the last build wrote, by its name under `out`."""
    path = out / _MANIFEST
    if not path.exists():
        return {}
    try:
        listed = dict(json.loads(path.read_bytes())["sha256"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: not the record of a build; move it away") from None
    # Whatever the record says, nothing outside the fleet's own folders is removed.
    inside = re.compile(rf"({STATION}|drone-\d+)/[^/.][^/]*")
    return {name: digest for name, digest in listed.items() if inside.fullmatch(name)}


def _digest(content: Content) -> str:
    if isinstance(content, bytes):
        return sha256(content).hexdigest()
    with content.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
