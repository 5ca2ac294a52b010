"""What the tests of the page share. Importing it skips them where Playwright is missing."""

import pytest

from tests.ground_station.rig import PATIENCE_S

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=PATIENCE_S * 1000)

_COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when); };
"""


def confirm(page, question):
    expect(page.locator("#confirm h2")).to_have_text(question)
    page.click("#send")


def count_tones(page):
    """Call it before the page loads. Returns a function that gives the tones played so far."""
    page.add_init_script(_COUNT_TONES)
    return lambda: page.evaluate("window.tones")
