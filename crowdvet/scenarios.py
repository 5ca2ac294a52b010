"""Runs a scenario from Python."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from onboard.errors import InputError
from sitl.runs.simulation import simulate
from sitl.scenario import Defence, defence_of, load_scenario


def run_scenario(
    scenario: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    *,
    seed: int = 0,
    defence: Defence | None = None,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Flies a bundled scenario or a file on the model autopilot, as `crowdvet sim` does.

    `overrides` maps dotted keys to values, such as `{"radio.loss": 0.2}`. For a plug-in, the
    value may be the class itself. Returns the summary. `out` is a folder for the run's files.
    """
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed: expected a whole number, 0 or more, got {seed!r}")
    if defence is not None and defence not in get_args(Defence):
        raise InputError(f"defence: expected {', '.join(get_args(Defence))}, got {defence!r}")
    changes = [f"{key}={_as_json(key, value)}" for key, value in (overrides or {}).items()]
    loaded = load_scenario(os.fspath(scenario), [*defence_of(defence)[1], *changes])
    return simulate(loaded, seed, defence, None if out is None else Path(out))


def _as_json(key: str, value: object) -> str:
    def spelled(part: object) -> object:
        if isinstance(part, type):
            if part.__qualname__ != part.__name__:
                raise InputError(f"{key}: define {part.__name__} at the top level of a module")
            return f"{part.__module__}:{part.__name__}"
        if isinstance(part, os.PathLike):
            return os.fspath(part)
        if hasattr(part, "tolist"):  # NumPy's numbers and arrays
            return part.tolist()
        raise InputError(f"{key}: a scenario cannot hold {part!r:.60}")

    return json.dumps(value, default=spelled, ensure_ascii=False)
