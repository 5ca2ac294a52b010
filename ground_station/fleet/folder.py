"""The folder of a built fleet: where things are, and how it is written again without loss."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from hashlib import file_digest, sha256
from itertools import count
from pathlib import Path

from onboard.errors import InputError

STATION = "station"
RETIRED = "retired"
VEHICLE_FILE = "vehicle.yaml"
PARAMS_FILE = "px4.params"
OWN_KEY_FILE = "drone.key"
_MANIFEST = "built.json"

Content = bytes | Path
"""A file's bytes, or a file to copy."""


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
    last = _last_build(out)
    digests = {name: _digest(content) for name, content in files.items()}
    kept = []
    for name in sorted(last.keys() | files.keys()):
        path = out / name
        found = _digest(path) if path.is_file() else None
        if found == digests.get(name):
            continue
        if found not in (None, last.get(name)):
            kept.append(path.rename(free_name(path.with_name(f"{path.name}.edited"))))
        if name in files:
            _write(path, files[name])
        else:
            path.unlink(missing_ok=True)
    _write(out / _MANIFEST, json.dumps({"version": 1, "sha256": digests}, indent=1).encode())
    return kept


def _last_build(out: Path) -> dict[str, str]:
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


def _write(path: Path, content: Content) -> None:
    """The file appears whole or not at all, and a key is never readable by others."""
    path.parent.mkdir(mode=0o700, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    mode = {".key": 0o600, ".sh": 0o755}.get(path.suffix, 0o644)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            with content.open("rb") as source:
                shutil.copyfileobj(source, file)
    draft.replace(path)
