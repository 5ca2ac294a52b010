"""The PX4 parameters that crowdvet depends on, and the files that list more of them."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from onboard.errors import InputError
from onboard.settings import VehicleSettings
from onboard.settings.flight import LimitSettings
from onboard.settings.yaml_file import read_text

Values = Mapping[str, float]
"""By name. An `int` stands for one of PX4's integers, and a `float` for one of its floats."""

NEEDED: dict[str, type] = {
    "COM_OBL_RC_ACT": int,
    "COM_OF_LOSS_T": float,
    "COM_RCL_EXCEPT": int,
    "COM_RC_IN_MODE": int,
    "COM_RC_OVERRIDE": int,
    "RTL_RETURN_ALT": float,
    "RTL_CONE_ANG": int,
}
"""These decide what happens when crowdvet or the pilot lets go."""
SUCCESSORS: dict[str, tuple[str, type]] = {"COM_RC_OVERRIDE": ("MAN_OVERRIDE_SPD", float)}
"""What PX4 1.18 has in place of a parameter."""
_FOR_THE_CAMERA: dict[str, type] = {"TRIG_MODE": int, "MNT_MODE_IN": int}
BY_DISTANCE = 4
"""The TRIG_MODE in which PX4 obeys a survey's camera items."""

_SAFE_OFFBOARD_LOSS_ACTIONS = (3, 4, 5)
_STICKS_OVERRIDE_OFFBOARD = 2
_STICKS_IGNORED = 4
_RC_LOSS_IGNORED_IN_OFFBOARD = 4

# Every one is read again and again before flight. A whole dump would also carry one vehicle's
# calibration to another.
_MAX_IN_FILE = 64
# MAVLink's codes for a 32-bit integer and a float, the only two types that PX4 has.
_TYPES = {"6": int, "9": float}
_ROW = re.compile(r"\d+\s+\d+\s+([A-Z][A-Z0-9_]{0,15})\s+(\S+)\s+(\d+)\s*(?:#.*)?", re.ASCII)


class Change(NamedTuple):
    name: str
    value: float
    advice: str
    """It follows the word "set"."""


def for_the_camera(settings: VehicleSettings) -> dict[str, type]:
    """Those to read as well, if this drone may be given a plan with camera items."""
    route = settings.target.route
    may_shoot = route.commands if route else settings.flock.formation == "abreast"
    return _FOR_THE_CAMERA if may_shoot else {}


def read_params(path: Path) -> dict[str, float]:
    """A file as QGroundControl saves it: vehicle, component, name, value and type on each line."""
    values: dict[str, float] = {}
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
        if not line or line.startswith("#"):
            continue
        place, row = f"{path}, line {number}", _ROW.fullmatch(line)
        if not row or row[3] not in _TYPES:
            raise InputError(
                f"{place}: expected a row such as `1 1 COM_OF_LOSS_T 0.5 9`, whose last number "
                f"is 6 for an integer or 9 for a float; got {line[:60]!r}"
            )
        value = _number(row[2], _TYPES[row[3]], f"{place}: {row[1]}")
        if values.setdefault(row[1], value) != value:
            raise InputError(f"{place}: {row[1]} already has another value")
    if not 0 < len(values) <= _MAX_IN_FILE:
        raise InputError(
            f"{path}: expected 1 to {_MAX_IN_FILE} parameters, got {len(values)}; "
            "list only those that the fleet depends on"
        )
    return values


def _number(text: str, kind: type, place: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 2**31 or (kind is int and not value.is_integer()):
        expected = "a whole number" if kind is int else "a number, with a point for decimals"
        raise InputError(f"{place}: expected {expected}, got {text[:20]!r}")
    return int(value) if kind is int else value


def same(first: float, second: float) -> bool:
    """PX4's floats have seven digits."""
    exact = isinstance(first, int) and isinstance(second, int)
    return first == second if exact else math.isclose(first, second, rel_tol=1e-6)


def missing(found: Mapping[str, float | None]) -> list[str]:
    """The parameters that this PX4 was asked for, and has under no name."""
    names = {name for name, value in found.items() if value is None}
    for old, (new, _) in SUCCESSORS.items():
        if found.get(old) is not None or found.get(new) is not None or new not in found:
            names -= {old, new}
        names.discard(new)
    return sorted(names)


def changes(found: Mapping[str, float | None], listed: Values, *, pilot: bool) -> list[Change]:
    """What to set so that PX4 has the `listed` values, except where those would be unsafe."""
    present = {name: value for name, value in found.items() if value is not None}
    wanted = {
        name: Change(name, value, f"{name} from {present[name]:g} to {value:g}, as its file says")
        for name, value in listed.items()
        if name in present
    }
    intended = present | {name: change.value for name, change in wanted.items()}
    unsafe_now = {change.name: change for change in _for_safety(present, pilot)}
    for change in _for_safety(intended, pilot):
        wanted.pop(change.name, None)
        if change.name in unsafe_now:
            wanted[change.name] = unsafe_now[change.name]
    return [change for change in wanted.values() if not same(change.value, present[change.name])]


def speed_limits(limits: LimitSettings) -> dict[str, float]:
    """The limits that must be raised from PX4's defaults, or it cuts setpoints in silence."""
    needed = (
        ("MPC_XY_VEL_MAX", 12.0, limits.speed_mps),
        ("MPC_Z_VEL_MAX_UP", 3.0, limits.climb_mps),
        ("MPC_Z_VEL_MAX_DN", 1.5, limits.climb_mps),
    )
    return {name: float(mps) for name, default_mps, mps in needed if mps > default_mps}


def advisable(found: Mapping[str, float | None], listed: Values) -> list[Change]:
    """What is better changed, though a flight need not wait for it."""
    if found.get("RTL_CONE_ANG") and "RTL_CONE_ANG" not in listed:
        return [Change("RTL_CONE_ANG", 0, "RTL_CONE_ANG to 0, or near home PX4 returns lower")]
    return []


def _for_safety(values: Values, pilot: bool) -> Iterator[Change]:
    def change(name: str, value: float, words: str) -> Change:
        return Change(name, value, f"{name} {words}")

    action = values.get("COM_OBL_RC_ACT")
    if action is not None and action not in _SAFE_OFFBOARD_LOSS_ACTIONS:
        yield change("COM_OBL_RC_ACT", 5, f"from {action:g} to 5 (hold), 4 (land) or 3 (return)")
    timeout_s = values.get("COM_OF_LOSS_T")
    if timeout_s is not None and not 0.3 <= round(timeout_s, 3) <= 1.0:
        yield change("COM_OF_LOSS_T", 0.5, f"from {timeout_s:g} to between 0.3 and 1 s")

    if pilot and values.get("COM_RC_IN_MODE") == _STICKS_IGNORED:
        yield change("COM_RC_IN_MODE", 0, "from 4 to 0, so that PX4 listens to the transmitter")
    sticks = "so that the sticks override offboard"
    overrides = values.get("COM_RC_OVERRIDE")
    if pilot and overrides is not None and not int(overrides) & _STICKS_OVERRIDE_OFFBOARD:
        value = int(overrides) | _STICKS_OVERRIDE_OFFBOARD
        yield change("COM_RC_OVERRIDE", value, f"to {value}, {sticks}")
    speed = values.get("MAN_OVERRIDE_SPD")
    if pilot and speed is not None and speed <= 0:
        yield change("MAN_OVERRIDE_SPD", 1.0, f"to 1, {sticks}")

    exempt = values.get("COM_RCL_EXCEPT")
    if exempt is not None and pilot == bool(int(exempt) & _RC_LOSS_IGNORED_IN_OFFBOARD):
        value = int(exempt) ^ _RC_LOSS_IGNORED_IN_OFFBOARD
        why = "so that losing the pilot is a failsafe" if pilot else "as there is no pilot to lose"
        yield change("COM_RCL_EXCEPT", value, f"to {value}, {why}")
