"""Key files. Each begins with what it is, a format version, and 64 hex digits."""

import os
import re
import secrets
from pathlib import Path
from typing import Literal

from onboard.errors import InputError
from onboard.link.ed25519 import public_key_of
from onboard.link.identity.enrolment import Enrolment, OwnKey
from onboard.link.signing import KEY_BYTES
from onboard.settings.yaml_file import read_text

KeyKind = Literal["fleet", "operator-private", "operator-public"]

FILE_NAMES: dict[KeyKind, str] = {
    "fleet": "fleet.key",
    "operator-private": "operator.key",
    "operator-public": "operator.pub",
}
_LINE = re.compile(r"(?:crowdvet-([a-z-]{1,20})\s+(\d{1,3})\s+)?([0-9a-f]{64})")
_DRONE_KEY = re.compile(
    r"crowdvet-drone\s+(?P<version>\d{1,3})\s+(?P<private>[0-9a-f]{64})"
    r"(?:\s+enrolled\s+(?P<issued>\d{1,10})\s+(?P<signature>[0-9a-f]{128}))?"
)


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
    private = new_private_key()
    keys: dict[KeyKind, bytes] = {
        "fleet": new_private_key(),
        "operator-private": private,
        "operator-public": public_key_of(private),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for kind, key in keys.items():
            mode = 0o644 if kind == "operator-public" else 0o600
            _create(paths[kind], f"crowdvet-{kind} 1 {key.hex()}\n", mode)
    except OSError as error:
        raise InputError(f"{folder}: cannot write keys there: {error.strerror}") from None
    return paths


def read_own_key(path: Path) -> OwnKey:
    """A drone's private key, with its enrolment if it has one."""
    match = _DRONE_KEY.fullmatch(read_text(path).strip().lower())
    if not match or int(match["issued"] or 0) >= 2**32:
        raise InputError(f"{path}: not a drone's key file; `crowdvet enrol` makes one")
    if match["version"] != "1":
        raise InputError(f"{path}: key format {match['version']} needs a newer crowdvet")
    private = bytes.fromhex(match["private"])
    if match["issued"] is None:
        return OwnKey(private)
    return OwnKey(private, Enrolment(int(match["issued"]), bytes.fromhex(match["signature"])))


def write_own_key(path: Path, own: OwnKey) -> None:
    """Replaces the file whole, so that a power cut cannot leave half a key. Raises OSError."""
    text = f"crowdvet-drone 1 {own.private.hex()}\n"
    if own.enrolment:
        text += f"enrolled {own.enrolment.issued_unix_s} {own.enrolment.signature.hex()}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    _create(draft, text, 0o600)
    draft.replace(path)


def new_private_key() -> bytes:
    return secrets.token_bytes(KEY_BYTES)


def _create(path: Path, text: str, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file)
