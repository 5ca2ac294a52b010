"""The tables of docs/reference/configuration.md. `python -m tests.key_tables` rewrites them."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from onboard.settings import FleetSettings, VehicleSettings
from sitl.scenario import Scenario

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "configuration.md"
HEADING = "| Key | Default (range) | Meaning |\n|---|---|---|\n"
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
# The reader of a plan fills these in.
NOT_WRITTEN = {"target.route", "commands.N.route"}


def is_section(kind):
    return isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel)


def shown(field):
    value = field.default
    if field.is_required():
        return "required"
    if value is None or value in ((), {}) or field.default_factory:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def words_of(kind):
    if get_origin(kind) is Literal:
        return [f"`{word}`" for word in get_args(kind)]
    return [word for inner in get_args(kind) for word in words_of(inner)]


def range_of(field):
    found = {
        sign: f"{getattr(rule, key):.10g}"
        for rule in field.metadata
        for key, sign in BOUNDS.items()
        if getattr(rule, key, None) is not None
    }
    if found.keys() == {"≥", "≤"}:
        return [f"{found['≥']}…{found['≤']}"]
    return [sign + limit for sign, limit in found.items()]


def rows(model, names=None, prefix=""):
    for name in names or model.model_fields:
        field, key = model.model_fields[name], prefix + name
        if field.description is None and is_section(field.annotation):
            yield from rows(field.annotation, prefix=f"{key}.")
        elif field.description and key not in NOT_WRITTEN:
            allowed = ", ".join(words_of(field.annotation) + range_of(field))
            values = f"{shown(field)} ({allowed})".strip() if allowed else shown(field)
            yield f"| `{key}` | {values} | {field.description} |"
            if get_origin(field.annotation) is tuple and is_section(get_args(field.annotation)[0]):
                yield from rows(get_args(field.annotation)[0], prefix=f"{key}.N.")


def own_keys(model):
    return [name for name in model.model_fields if name not in FleetSettings.model_fields]


def up_to_date(page):
    """`page`, with its three tables in step with the code."""
    scenario_keys = [name for name in own_keys(Scenario) if name != "origin"]
    vehicle = list(rows(VehicleSettings, own_keys(VehicleSettings)))
    scenario = [row for row in rows(Scenario, scenario_keys) if row not in vehicle]
    tables = iter([rows(FleetSettings), vehicle, scenario])
    pattern = re.escape(HEADING) + r"(?:\|.*\n)*"
    return re.sub(pattern, lambda _: HEADING + "".join(f"{row}\n" for row in next(tables)), page)


if __name__ == "__main__":
    PAGE.write_text(up_to_date(PAGE.read_text()))
