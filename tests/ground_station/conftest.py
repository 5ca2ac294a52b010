import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from sitl.runs.simulation import simulate
from sitl.scenario import load_scenario
from tests.ground_station.rig import PATIENCE_S

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(autouse=True, scope="module")
def _private_token_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("no chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def other_addresses():
    """Where the page may send requests, besides where it came from."""
    return []


@pytest.fixture
def page(browser, other_addresses):
    """Every test of the page also checks that it asks nothing of any other host."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.set_default_timeout(PATIENCE_S * 1000)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    # The page's policy would block an outside request before it is made, and say so here.
    page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    yield page
    page.close()
    allowed = (requests[0].partition("#")[0], "data:", *other_addresses)
    assert [url for url in requests if not url.startswith(allowed)] == []
    assert errors == []


class Attack(NamedTuple):
    log: Path
    rejected: list[int]
    trusted: list[int]


@pytest.fixture(scope="session")
def clique(tmp_path_factory):
    """`sybil` with `lies: clique`, cut short. The attack begins 5 s into the log's 9."""
    folder = tmp_path_factory.mktemp("clique")
    scenario = load_scenario("sybil", ["attack.lies=clique", "attack.start_s=2", "duration_s=6"])
    spawners = simulate(scenario, out=folder)["spawners"]
    honest = sorted(set(range(1, 14)) - set(spawners))
    return Attack(folder / "swarm.tlog", [*spawners, *range(14, 29)], honest)
