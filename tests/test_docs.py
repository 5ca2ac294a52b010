"""The manual must not drift from the code."""

import re
from pathlib import Path

import pytest

from onboard.link.records.status import State
from onboard.mission.machine import Event
from tests import key_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_setting_is_documented_with_its_default_and_range():
    page = key_tables.PAGE.read_text()
    assert page.count(key_tables.HEADING) == 3
    assert page == key_tables.up_to_date(page), "run: python -m tests.key_tables"


def test_every_flight_state_and_event_is_documented():
    page = (ROOT / "docs" / "reference" / "flight-states.md").read_text()
    names = [member.name.lower().replace("_", " ") for member in (*State, *Event)]
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
