"""The manual must not drift from the code. A failure shows the row to paste."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from onboard.base.schema import Section
from onboard.flight.machine import Event
from onboard.link.status import State
from onboard.settings import FleetSettings, VehicleSettings
from sitl.scenario import Scenario
from sitl.scenario.vehicles import Departure

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤"}


def shown(value):
    if value is None or value in ((), {}):
        return ""
    return (
        f"{value:.10g}"
        if type(value) is float
        else f"{value}".replace("False", "false").replace("True", "true")
    )


def rows(model, names=None, prefix=""):
    for name in names or model.model_fields:
        field = model.model_fields[name]
        kind = field.annotation
        if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Section):
            yield from rows(kind, prefix=f"{prefix}{name}.")
            continue
        allowed = [f"`{word}`" for word in get_args(kind)] if get_origin(kind) is Literal else []
        for rule in field.metadata:
            allowed += [
                f"{s} {getattr(rule, a):.10g}" for a, s in BOUNDS.items() if hasattr(rule, a)
            ]
        default = "required" if field.is_required() else shown(field.default)
        yield f"| `{prefix}{name}` | {default} | {', '.join(allowed)} | {field.description} |"


def own_keys(model):
    return [name for name in model.model_fields if name not in FleetSettings.model_fields]


TABLES = {
    "shared": list(rows(FleetSettings)),
    "vehicle": list(rows(VehicleSettings, own_keys(VehicleSettings))),
    "scenario": [
        *rows(Scenario, [name for name in own_keys(Scenario) if name != "origin"]),
        *rows(Departure, prefix="departures.N."),
    ],
}


@pytest.mark.parametrize("table", TABLES)
def test_every_setting_is_documented_with_its_default_and_range(table):
    page = (ROOT / "docs" / "configuration.md").read_text().splitlines()
    assert [row for row in TABLES[table] if row not in page] == []


def test_every_flight_state_and_event_is_documented():
    page = (ROOT / "docs" / "flying.md").read_text()
    names = [member.name.lower().replace("_", " ") for member in (*State, *Event)]
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
