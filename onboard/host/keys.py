"""Key files. Each is one line: what it is, a format version, and 64 hex digits."""

import os
import re
import secrets
from pathlib import Path
from typing import Literal

from onboard.errors import InputError
from onboard.link.commands import public_key_of
from onboard.link.signing import KEY_BYTES
from onboard.settings.yaml_file import read_text

KeyKind = Literal["fleet", "operator-private", "operator-public"]

FILE_NAMES: dict[KeyKind, str] = {
    "fleet": "fleet.key",
    "operator-private": "operator.key",
    "operator-public": "operator.pub",
}
_LINE = re.compile(r"(?:crowdvet-([a-z-]{1,20})\s+(\d{1,3})\s+)?([0-9a-f]{64})")


def read_key(path: Path, kind: KeyKind) -> bytes:
    """The key in `path`. No error shows any of the file's content."""
    match = _LINE.fullmatch(read_text(path).strip().lower())
    # Bare hex is how other MAVLink tools share a signing key. For the operator's pair it would
    # hide a private key that was copied onto a drone by mistake.
    if not match or (match[1] is None and kind != "fleet"):
        raise InputError(f"{path}: not a key file; `crowdvet keygen` makes {FILE_NAMES[kind]}")
    if match[1] not in (None, kind):
        raise InputError(f"{path}: expected the {kind} key ({FILE_NAMES[kind]}), not this one")
    if match[2] not in (None, "1"):
        raise InputError(f"{path}: key format {match[2]} needs a newer crowdvet")
    return bytes.fromhex(match[3])


def generate_keys(folder: Path) -> dict[KeyKind, Path]:
    """Write a new fleet key and operator pair into `folder`. Nothing is ever overwritten."""
    paths = {kind: folder / name for kind, name in FILE_NAMES.items()}
    for path in paths.values():
        if path.exists():
            raise InputError(f"{path} exists already; choose another folder or move it away")
    private = secrets.token_bytes(KEY_BYTES)
    keys: dict[KeyKind, bytes] = {
        "fleet": secrets.token_bytes(KEY_BYTES),
        "operator-private": private,
        "operator-public": public_key_of(private),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for kind, key in keys.items():
            mode = 0o644 if kind == "operator-public" else 0o600
            descriptor = os.open(paths[kind], os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            with os.fdopen(descriptor, "w") as file:
                file.write(f"crowdvet-{kind} 1 {key.hex()}\n")
    except OSError as error:
        raise InputError(f"{folder}: cannot write keys there: {error.strerror}") from None
    return paths
