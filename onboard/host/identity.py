"""Keeps a drone's own key, and what it has learned of its neighbours' keys, between runs."""

import json
import logging
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from onboard.agent import Memory
from onboard.base.schema import SystemId
from onboard.host.keys import new_private_key, read_own_key, write_own_key
from onboard.link.identity.enrolment import OwnKey
from onboard.peers.memory import Binding
from onboard.settings import VehicleSettings

_log = logging.getLogger(__name__)

_Ticks = Annotated[int, Field(ge=0)]
_Hex = Annotated[str, Field(pattern="^([0-9a-f]{2})+$")]
_StoredKey = tuple[Annotated[str, Field(pattern="^[0-9a-f]{64}$")], _Ticks, _Ticks]


class _Stored(BaseModel, defer_build=True):
    """Keys are only ever added to it, so an earlier release can read a later one's."""

    version: int = 1
    unix_s: float = 0.0
    bindings: dict[SystemId, _StoredKey] = {}
    trusted: tuple[SystemId, ...] = ()
    founders: tuple[SystemId, ...] = ()
    operator: str | None = None
    details: dict[SystemId, tuple[FiniteFloat, bool, FiniteFloat]] = {}
    """The rest of each binding."""
    members: tuple[_Hex, ...] = ()
    uptime_s: float | None = None


def own_key_path(settings: VehicleSettings) -> Path:
    """Without a storage folder it goes with the user's other state, to outlast a restart."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    folder = settings.storage.folder or Path(state) / "crowdvet"
    return settings.link.own_key_file or folder / f"drone-{settings.system_id}.key"


def load_own_key(settings: VehicleSettings, *, create: bool) -> OwnKey | None:
    """None if there is no key and none can be kept. Raises `InputError` for a bad key file.

    A key that was lost at each restart would be worse than none, since the others would refuse
    the next one.
    """
    if not settings.link.prove:
        return None
    path = own_key_path(settings)
    if settings.link.own_key_file or os.path.exists(path):  # noqa: PTH110 (never raises)
        return read_own_key(path)
    if not create:
        return None
    own = OwnKey(new_private_key())
    try:
        write_own_key(path, own)
    except OSError as error:
        _log.warning(
            "cannot keep a key in %s (%s): others can forge this drone", path, error.strerror
        )
        return None
    return own


def memory_to_json(memory: Memory) -> dict[str, Any]:
    fields = memory._asdict() | {
        "bindings": {k: binding[:3] for k, binding in memory.bindings.items()},
        "details": {k: binding[3:] for k, binding in memory.bindings.items()},
        "members": [body.hex() for body in memory.members],
    }
    return _Stored.model_validate(fields).model_dump(mode="json")


def memory_from_json(data: object) -> Memory:
    """Raises `ValueError`."""
    stored = _Stored.model_validate(data)
    bindings = {k: Binding(*fields) for k, fields in stored.bindings.items()}
    for k in bindings.keys() & stored.details.keys():
        bindings[k] = Binding(*stored.bindings[k], *stored.details[k])
    return Memory(
        stored.unix_s,
        bindings,
        stored.trusted,
        stored.founders,
        stored.operator,
        tuple(map(bytes.fromhex, stored.members)),
        stored.uptime_s,
    )


def _memory_path(folder: Path, system_id: int) -> Path:
    return folder / f"known-{system_id}.json"


def load_memory(settings: VehicleSettings) -> Memory:
    if settings.storage.folder is None:
        return Memory()
    path = _memory_path(settings.storage.folder, settings.system_id)
    try:
        return memory_from_json(_Stored.model_validate_json(path.read_bytes()))
    except FileNotFoundError:
        return Memory()
    except (OSError, ValidationError):
        _log.warning("%s cannot be read, so the neighbours' keys will be learned afresh", path)
        return Memory()


def save_memory(folder: Path, system_id: int, memory: Memory) -> None:
    """Replaces the file whole, so that a power cut leaves the previous one. Raises OSError."""
    path = _memory_path(folder, system_id)
    draft = path.with_suffix(".new")
    with draft.open("w") as file:
        file.write(json.dumps(memory_to_json(memory), separators=(",", ":")) + "\n")
        file.flush()
        os.fsync(file)
    draft.replace(path)
