"""The page in real Chromium. Every test also checks that it asks nothing of any other host."""

import shutil
from contextlib import closing

from crowdvet.cli import main
from onboard.link.records.status import State
from tests.ground_station.air import camp, foreign_log
from tests.ground_station.chromium import expect
from tests.ground_station.rig import Flight, serving
from tests.waiting import eventually

COUNT_PIXELS = """(canvas, colour) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const matches = (i) => colour.every((part, k) => data[i + k] === part);
  return data.filter((_, i) => i % 4 === 0 && matches(i)).length;
}"""
REJECTED_RGBA = [0xC2, 0x4A, 0, 255]


def judged(page, verdict):
    rows = page.locator(f"tr[data-verdict={verdict}]")
    return sorted(rows.evaluate_all("rows => rows.map(row => Number(row.dataset.id))"))


def test_an_attack_appears_is_rejected_and_the_fleet_obeys_the_page(page, tmp_path):
    overrides = ("drones=5", "attack.spawners=1", "attack.ghosts_each=8", "attack.start_s=600")
    with (
        closing(Flight(tmp_path, *overrides, "attack.lies=clique")) as flight,
        serving(*flight.station_options) as station,
    ):
        page.goto(station.page_url)
        expect(page.locator("#trust-headline")).to_contain_text("No link to the fleet")
        assert "token" not in page.url
        flight.start()
        expect(page.locator("#trust-headline h2")).to_have_text("All 5 drones trusted")
        flight.attack_now()
        expect(page.locator("#trust-headline h2")).to_have_text("1 drone and 8 ghosts rejected")
        (spawner,) = flight.simulation.summary()["spawners"]
        assert judged(page, "rejected") == [spawner, *range(6, 14)]
        expect(page.locator("#alarms .critical")).to_contain_text([f"Drone {spawner} rejected"])
        expect(page.locator("#target-headline")).to_contain_text("Target held")

        page.click("[data-verb=land]")
        page.click("#cancel")
        assert station.state()["command"] is None
        page.click("[data-verb=hold]")
        expect(page.locator("#answers span")).to_have_text("Hold: accepted by 5 of 5")
        eventually(lambda: flight.states() == {State.HOLDING}, "the hold")

        page.click("[data-verb=target]")
        page.fill("[name=latitude]", "48")
        page.click("#send")
        expect(page.locator("#answers")).to_contain_text("Outside fence: 1–5")
        page.click("[data-verb=land]")
        expect(page.locator("#confirm h2")).to_have_text("Land all 5 drones?")
        page.click("#send")
        eventually(lambda: flight.states() == {State.LANDING}, "the landing")

        flight.close()
        expect(page.locator("tr.stale")).to_have_count(5)
        page.evaluate("sessionStorage.clear()")
        expect(page.locator("[data-verb=hold]")).to_be_disabled()
    expect(page.locator("#offline")).to_contain_text("No contact with the station")


def test_a_replay_seeks_both_ways_and_rejects_exactly_the_clique(page, clique):
    with serving("ground", "--replay", clique.log) as station:
        page.goto(station.page_url)
        expect(page.locator("#source")).to_have_text("replay")
        station.request("/page/control", {"paused": True})
        page.fill("#seek", "8")
        expect(page.locator("#clock")).to_contain_text("0:08 of 0:09")
        assert judged(page, "rejected") == clique.rejected
        assert judged(page, "trusted") == clique.trusted
        assert page.locator("#plan").evaluate(COUNT_PIXELS, REJECTED_RGBA) > 500
        page.click("tr[data-id='20']")
        expect(page.locator("#detail h3")).to_have_text("Identity 20: rejected")

        page.fill("#seek", "4")
        expect(page.locator("#trust-headline h2")).to_have_text("All 13 drones trusted")
        assert page.locator("#plan").evaluate(COUNT_PIXELS, REJECTED_RGBA) == 0
        page.select_option("#speed", "20")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#play")).to_have_text("Again")
        expect(page.locator("#commands")).to_be_hidden()


def test_the_report_is_one_file_and_shows_its_log_s_name_as_text(page, clique, tmp_path):
    log = shutil.copy(clique.log, tmp_path / "<img src=x><!--<script>.tlog")
    assert main(["report", str(log), "--out", str(tmp_path / "report.html")]) == 0
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#clock")).to_contain_text(log.name)
    assert judged(page, "rejected") == clique.rejected
    assert judged(page, "trusted") == clique.trusted
    expect(page.locator("#events")).to_contain_text("rejected by the fleet")


def test_250_identities_fit_a_tablet(page, tmp_path):
    fleet, ghosts = list(range(1, 101)), list(range(101, 251))
    log = tmp_path / "crowd.tlog"
    log.write_bytes(foreign_log((camp(fleet, ghosts) + camp(ghosts, fleet), 1)))
    assert main(["report", str(log), "--fleet", "1-100"]) == 0
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto(log.with_suffix(".html").as_uri())
    expect(page.locator("#trust-headline")).to_be_in_viewport(ratio=1)
    page.click("tr[data-id='250']")
    expect(page.locator("#detail h3")).to_have_text("Identity 250: rejected")
    assert (judged(page, "trusted"), judged(page, "rejected")) == (fleet, ghosts)
    assert page.evaluate("document.documentElement.scrollWidth") == 768


def test_the_demo_switches_between_defence_on_and_off(page):
    overrides = ("drones=4", "attack.spawners=1", "attack.start_s=-1", "duration_s=600")
    with serving("demo", "sybil", *(f"--set={item}" for item in overrides)) as demo:
        page.goto(demo.page_url)
        expect(page.locator("#trust-headline h2")).to_have_text("1 drone and 5 ghosts rejected")
        page.click("#defence-off")
        expect(page.locator("#trust-headline h2")).to_have_text("The fleet trusts 5 strangers")
        expect(page.locator("#target-headline")).to_contain_text("Target lost")
        page.click("#defence-on")
        expect(page.locator("#target-headline")).to_contain_text("Target held")
