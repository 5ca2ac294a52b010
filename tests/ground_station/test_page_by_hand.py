"""The page in Chromium, on a station whose time the test drives."""

import asyncio
import threading
import types

import pytest
from aiohttp.test_utils import TestServer

from ground_station.lateness import StationClock
from ground_station.live.settings import FlightSettings
from ground_station.web.server import Scenery, make_app
from onboard.base.geo import Origin
from onboard.link.records.status import State
from tests.ground_station.air import MAP, UNIX_S, Bench, camp
from tests.ground_station.chromium import confirm, expect
from tests.ground_station.plans import plan_text
from tests.plans import Plan
from tests.waiting import eventually

FLEET = list(range(1, 9))
PHONE, ON_ITS_SIDE = {"width": 390, "height": 844}, {"width": 844, "height": 390}


class Desk:
    """A bench behind the station's real routes."""

    def __init__(self, loop):
        self.bench, self.voices = Bench(FLEET, operator_key=b"k" * 32), camp(FLEET)
        for voice in self.voices:
            voice.north_m = 4 * (voice.id - 4.5)
        self.controls, self._loop = {}, loop
        self.orders = lambda: self.bench.station.commander.orders

    def call(self, function, *arguments):
        async def there():
            result = function(*arguments)
            return await result if asyncio.iscoroutine(result) else result

        return asyncio.run_coroutine_threadsafe(there(), self._loop).result()

    def run(self, seconds=3, **states):
        for name, drones in states.items():
            for voice in (self.voices[k - 1] for k in drones):
                voice.status = voice.status._replace(state=State[name.upper()])
                voice.armed = name != "waiting"
        self.call(self.bench.run, self.voices, seconds)


@pytest.fixture
def flight():
    """The drones' settings, where the station's file has them."""
    return


@pytest.fixture
def desk(page, flight):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    desk = Desk(loop)
    station = desk.bench.station
    source = types.SimpleNamespace(
        kind="live",
        station=station,
        fleet=station.fleet,
        unix_s=UNIX_S,
        controls=desk.controls.copy,
    )
    server = TestServer(
        make_app(source, "t", "127.0.0.1", Scenery(flight=flight), StationClock(lambda: 0.0))
    )
    try:
        desk.call(server.start_server)
        desk.run()
        page.goto(f"{server.make_url('/')}#token=t")
        expect(page.locator("#trust-headline h2")).to_have_text("All 8 drones trusted")
        yield desk
    finally:
        desk.call(server.close)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_the_question_names_who_launches_and_a_failure_is_never_green(page, desk):
    desk.run(holding=[4], waiting=[1, 2, 3, 5, 6, 7, 8])
    expect(page.locator("#target-headline h2")).to_have_text("7 landed, 1 still flying")
    expect(page.locator("#readiness-panel")).to_be_hidden()
    page.click("[data-verb=start]")
    expect(page.locator("#cautions")).to_have_text("Staying down unless chosen: 1–3, 5–8")
    desk.run(waiting=[4])
    confirm(page, "Start drone 4?")
    expect(page.locator("#answers .failed")).to_contain_text("drones 1–8 will stay down")
    assert desk.orders() == []

    expect(page.locator("#target-headline h2")).to_have_text("All 8 ready")
    page.click("[data-verb=takeoff]")
    expect(page.locator("#cautions")).to_have_text("Will arm and take off: 1–8")
    confirm(page, "Take off with all 8 drones?")
    eventually(desk.orders, "the command")
    desk.run(13)
    failure = "Take off failed: accepted by 0 of 8. No answer: 1–8"
    expect(page.locator("#events .failed")).to_contain_text(failure)


def test_without_contact_every_press_says_that_it_was_not_sent(page, desk):
    page.route("**/page/view", lambda request: request.abort())
    expect(page.locator("#locked")).to_contain_text("No contact")
    for verb in ("takeoff", "hold", "land"):
        page.click(f"[data-verb={verb}]", force=True)
    expect(page.locator("#answers .failed", has_text="not sent")).to_have_count(3)
    assert desk.orders() == []


ABREAST = FlightSettings(
    origin=Origin(**dict(zip(Origin.model_fields, MAP.to_global((0, 0, 0)), strict=True))),
    flock={"formation": "abreast"},
)


@pytest.mark.parametrize("flight", [ABREAST.as_a_drones()])
def test_a_survey_is_previewed_with_its_time_and_what_slows_it(page, desk):
    lanes = [[(10 * k, 20), (10 * k, 100)] for k in range(10)]
    plan = {"name": "a.plan", "mimeType": "text/plain"}
    page.set_input_files("#plan-file", plan | {"buffer": Plan(MAP, 8).pattern(lanes).text.encode()})
    expect(page.locator("#draft")).to_contain_text("10 lanes, about 1:")
    page.click("#send-route")
    expect(page.locator("#confirm")).to_contain_text("no more than 3.4 m/s")


def test_a_plan_is_in_the_clear_and_outlives_a_reload_but_no_choice_outlives_the_flight(page, desk):
    plan = {"name": "a.plan", "mimeType": "text/plain"}
    page.set_input_files("#plan-file", plan | {"buffer": plan_text(MAP, [(9, 9)], 15).encode()})
    expect(page.locator("#draft")).to_contain_text("Not sent. a.plan")
    page.reload()
    expect(page.locator("#draft")).to_contain_text("Not sent. a.plan")
    bar, picture = (page.locator(name).bounding_box() for name in ("#draft", "#map"))
    assert bar["y"] + bar["height"] <= picture["y"] + 0.5
    page.click("#drop-route")

    page.click("tr[data-id='2'] b")
    page.click("[data-verb=land]")
    desk.controls["run"] = 2
    expect(page.locator("#scope")).to_have_text("All 8 drones")
    expect(page.locator("#confirm")).to_be_hidden()


@pytest.mark.parametrize("size", [PHONE, ON_ITS_SIDE], ids=["upright", "on its side"])
def test_a_phone_shows_the_map_the_commands_and_the_card_of_a_tapped_row(page, desk, size):
    page.set_viewport_size(size)
    expect(page.locator("#map")).to_be_in_viewport(ratio=0.95)
    assert page.locator("#map").bounding_box()["height"] > 250
    page.click("tr[data-id='8'] b")
    expect(page.locator("#detail h3")).to_have_text("Drone 8: trusted")
    for shown in ("#detail h3", "#detail [data-action=land]", "[data-verb=hold]", "#hold-all"):
        expect(page.locator(shown)).to_be_in_viewport(ratio=1)
        # Nothing lies over it.
        box = page.locator(shown).bounding_box()
        middle = [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]
        assert page.evaluate(f"document.elementFromPoint(...{middle}).closest('{shown}') !== null")
    assert page.evaluate("document.documentElement.scrollWidth") == size["width"]


def test_a_drill_is_run_from_a_card_and_its_rejection_is_no_alarm(page, desk):
    desk.run(holding=FLEET)
    page.click("tr[data-id='2'] b")
    page.click("[data-action=drill]")
    confirm(page, "Run a drill with drone 2?")
    eventually(desk.orders, "the command")
    for voice in desk.voices[2:]:
        voice.trusts, voice.accuses = voice.trusts - {2}, {2}
    desk.run(2)
    expect(page.locator("#drill-panel h3")).to_contain_text("s to go")
    expect(page.locator("#alarms .notice[data-kind=drone_rejected]")).to_contain_text("intends")
    desk.run(45)
    expect(page.locator("#drill-panel h3")).to_contain_text("Drill with drone 2: no-go")
    expect(page.locator("#drill")).to_contain_text("did not join")
    expect(page.locator("#alarms .critical[data-kind=drone_rejected]")).to_be_visible()
