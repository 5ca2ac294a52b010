"""`members.list`: the operator's signed list of a fleet's members, beside `operator.pub`."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from onboard.errors import InputError
from onboard.link.identity.members import decode_part
from onboard.link.telemetry import MalformedError
from onboard.settings.yaml_file import read_text

MEMBERS_FILE = "members.list"
_FILE = re.compile(r"crowdvet-members\s+(\d{1,3})((?:\s+(?:[0-9a-f]{2})+)+)")
_REMEDY = "`crowdvet fleet build` makes it"


def members_text(bodies: Iterable[bytes]) -> bytes:
    return "\n".join(["crowdvet-members 1", *(body.hex() for body in bodies), ""]).encode()


def read_members(folder: Path, operator_public: bytes) -> list[bytes]:
    """The signed parts, or none if the folder has no list. Raises `InputError`."""
    path = folder / MEMBERS_FILE
    if not os.path.lexists(path):
        return []
    match = _FILE.fullmatch(read_text(path).strip().lower())
    if not match:
        raise InputError(f"{path}: not a list of members; {_REMEDY}")
    if match[1] != "1":
        raise InputError(f"{path}: format {match[1]} needs a newer crowdvet")
    bodies = [bytes.fromhex(line) for line in match[2].split()]
    try:
        covered = {k for body in bodies for k in decode_part(body, operator_public).ids}
    except MalformedError:
        raise InputError(f"{path}: damaged, or signed by another operator; {_REMEDY}") from None
    if len(covered) < 255:
        raise InputError(f"{path}: a line is missing; {_REMEDY}")
    return bodies


def listed(bodies: Iterable[bytes], operator_public: bytes) -> tuple[int, dict[int, int]]:
    """The list's version, or 0 if there is none, and when each member was enrolled."""
    parts = [decode_part(body, operator_public) for body in bodies]
    members = {k: unix_s for part in parts for k, unix_s in part.enrolled_unix_s.items()}
    return max((part.version for part in parts), default=0), members
