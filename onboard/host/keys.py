"""Key files. Each begins with what it is, a format version, and 64 hex digits."""

import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from onboard.errors import InputError
from onboard.host.whole_files import sync_folder, write_whole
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
# A set of keys is written into the first of these folders. Once whole, it is named the second.
_DRAFT, _WHOLE = ".keys.new", ".keys.whole"
_LINE = re.compile(r"(?:crowdvet-([a-z-]{1,20})\s+(\d{1,3})\s+)?([0-9a-f]{64})")
_DRONE_KEY = re.compile(
    r"crowdvet-drone\s+(?P<version>\d{1,3})\s+(?P<private>[0-9a-f]{64})"
    r"(?:\s+enrolled\s+(?P<issued>\d{1,10})\s+(?P<signature>[0-9a-f]{128}))?"
)


def read_key(path: Path, kind: KeyKind) -> bytes:
    """The key in `path`. No error shows any of the file's content."""
    match = _LINE.fullmatch(_key_text(path))
    # Bare hex is how other MAVLink tools share a signing key. For the operator's pair it would
    # hide a private key that was copied onto a drone by mistake.
    if not match or (match[1] is None and kind != "fleet"):
        raise InputError(f"{path}: not a key file; `crowdvet keygen` makes {FILE_NAMES[kind]}")
    if match[1] not in (None, kind):
        raise InputError(f"{path}: expected the {kind} key ({FILE_NAMES[kind]}), not this one")
    if match[2] not in (None, "1"):
        raise InputError(f"{path}: key format {match[2]} needs a newer crowdvet")
    return bytes.fromhex(match[3])


def key_line(kind: KeyKind, key: bytes) -> bytes:
    return f"crowdvet-{kind} 1 {key.hex()}\n".encode()


def generate_keys(folder: Path) -> dict[KeyKind, Path]:
    """Write a new fleet key and operator pair into `folder`. Nothing is ever overwritten."""
    private = new_private_key()
    keys: dict[KeyKind, bytes] = {
        "fleet": new_private_key(),
        "operator-private": private,
        "operator-public": public_key_of(private),
    }
    if not finish_storing(folder):
        store_keys(folder, keys)
    return {kind: folder / name for kind, name in FILE_NAMES.items()}


def store_keys(folder: Path, keys: Mapping[KeyKind, bytes]) -> None:
    """If this is cut short, `folder` has none of the keys, or `finish_storing` gives it all."""
    for name in FILE_NAMES.values():
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already; choose another folder or move it")
    draft = folder / _DRAFT
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.mkdir(mode=0o700, exist_ok=True)
        write_whole({draft / FILE_NAMES[kind]: key_line(kind, key) for kind, key in keys.items()})
        draft.rename(folder / _WHOLE)
    except OSError as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise InputError(f"{folder}: cannot write keys there: {error.strerror}") from None
    finish_storing(folder)


def finish_storing(folder: Path) -> bool:
    """Move a whole set of keys to its place. Returns whether one was waiting."""
    whole = folder / _WHOLE
    if not whole.is_dir():
        return False
    for path in sorted(whole.iterdir()):
        if (folder / path.name).exists():
            raise InputError(f"{whole} holds other keys than {folder}; move one set away")
        path.rename(folder / path.name)
    whole.rmdir()
    sync_folder(folder)
    return True


def read_own_key(path: Path) -> OwnKey:
    """A drone's private key, with its enrolment if it has one."""
    match = _DRONE_KEY.fullmatch(_key_text(path))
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
    write_whole({path: text.encode()}, 0o600)


def new_private_key() -> bytes:
    return secrets.token_bytes(KEY_BYTES)


def _key_text(path: Path) -> str:
    text = read_text(path).strip("\0 \t\r\n").lower()
    if not text:
        raise InputError(
            f"{path}: the file is empty. Put back a copy, or if no drone was ever installed with "
            "the keys in that folder, remove them and make new ones"
        )
    return text
