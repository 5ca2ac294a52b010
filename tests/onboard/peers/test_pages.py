import re
from pathlib import Path

from onboard.link.extension import Kind
from onboard.peers.standing import TRANSITIONS

PAGES = Path(__file__).parents[3] / "docs" / "reference"


def test_the_diagram_shows_exactly_the_transitions():
    arrows = re.findall(r"(\w+) --> (\w+): (.*)", (PAGES / "peers.md").read_text())
    drawn = {(a, change, b) for a, b, changes in arrows for change in changes.split(", ")}
    assert drawn == {
        (before.name.lower(), change.name.lower(), after.name.lower())
        for before, changes in TRANSITIONS.items()
        for change, after in changes.items()
    }


def test_every_kind_of_record_has_its_format_on_the_page():
    rows = re.findall(r"^\| (\d+) \|", (PAGES / "wire-formats.md").read_text(), re.MULTILINE)
    assert list(map(int, rows)) == sorted(Kind)
