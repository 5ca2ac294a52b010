"""The map, and what the page does with text that it cannot trust, in real Chromium."""

import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from onboard.host.keys import generate_keys
from onboard.link.records.readiness import Problem, Readiness, Start, encode_readiness
from onboard.link.records.status import State
from sitl.realtime.processes import loopback_socket
from tests.ground_station.air import MAP, ORIGIN, STATUS, camp
from tests.ground_station.chromium import confirm, expect
from tests.ground_station.imagery import mbtiles, png, tile_at
from tests.ground_station.plans import plan_text
from tests.ground_station.rig import free_address, serving
from tests.waiting import eventually

MARKUP = "<img src=x onerror=alert(1)><b id=injected>"
GREEN = png(0, 128, 0)


@contextmanager
def station_hearing(voices, folder, *options):
    """A real station that can command, and scripted drones that never answer."""
    generate_keys(folder)
    (folder / "fleet.key").unlink()
    listen, stop = free_address(), threading.Event()
    launched = ",".join(str(voice.id) for voice in voices if voice.id < 100)

    def speak():
        with loopback_socket() as radio:
            while not stop.wait(0.25):
                for voice in voices:
                    datagram = b"".join(voice.frames(time.monotonic()))
                    radio.sendto(datagram, ("127.0.0.1", int(listen.rpartition(":")[2])))

    link = ("--listen", listen, "--peer", free_address(), "--fleet", launched, "--keys", folder)
    speaker = threading.Thread(target=speak)
    with serving("ground", *link, *options, cwd=folder) as station:
        speaker.start()
        try:
            yield station
        finally:
            stop.set()
            speaker.join()


def test_dragging_pans_and_commands_nothing_and_a_tap_only_proposes(page, tmp_path):
    column, row = tile_at(18, *ORIGIN)
    tiles = mbtiles(tmp_path / "a.mbtiles", {(18, column, row): GREEN})
    with station_hearing(camp([1, 2, 3]), tmp_path, "--tiles", tiles) as station:
        page.goto(station.page_url)
        expect(page.locator(".leaflet-tile-loaded")).to_have_count(1)
        box = page.locator("#map").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        # It begins on the drones, and ends on open ground.
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 120, y + 60, steps=4)
        page.mouse.up()
        expect(page.locator("[data-fit=flock]")).to_have_attribute("aria-pressed", "false")
        expect(page.locator("#scope")).to_have_text("All 3 drones")
        expect(page.locator("#pin, #confirm").locator("visible=true")).to_have_count(0)

        page.click("[data-fit=flock]")
        page.mouse.click(x + 100, y)
        expect(page.locator("#pin")).to_contain_text(re.compile(r"47\.0000\d\d, 8\.0000[3-9]\d"))
        assert station.state()["command"] is None
        page.click("#go-here")
        confirm(page, "Redirect all 3 drones?")
        assert eventually(lambda: station.state()["command"], "the command")["verb"] == "target"


def test_commands_go_to_the_selection_and_never_fall_back_to_all(page, tmp_path):
    voices = camp([1, 2, 3, 4], [100]) + camp([100])
    with station_hearing(voices, tmp_path) as station:
        page.goto(station.page_url)
        page.click("tr[data-id='100'][data-verdict=rejected] b")
        expect(page.locator("#scope")).to_have_text("No launched drone")
        expect(page.locator("[data-verb=land]")).to_be_disabled()
        for drone in (2, 4):
            page.get_by_label(f"Select {drone}", exact=True).check()
        page.click("[data-verb=height]")
        page.fill("[name=metres]", "25")
        confirm(page, "Change the height of drones 2, 4?")
        expect(page.locator("#events")).to_contain_text("Height 25 m for 2, 4")
        page.click("#hold-all")
        eventually(lambda: len(station.state()["command"]["results"]) == 4, "the hold")
        page.click("tr[data-id='3'] b")
        page.click("[data-action=expel]")
        confirm(page, "Expel drone 3?")
        eventually(lambda: list(station.state()["command"]["results"]) == ["1", "2", "4"], "expel")


def test_text_from_drones_plans_and_tile_files_stays_text(page, tmp_path):
    readiness = Readiness(Start.OPERATOR, (Problem("<i id=injected>", "fix", MARKUP),))
    waiting = STATUS._replace(state=State.WAITING)
    voices = camp([1, 2], status=waiting, armed=False, records=[encode_readiness(readiness)])
    credit = MARKUP.replace("<", "&lt;")
    tiles = mbtiles(tmp_path / "a.mbtiles", {(18, 0, 0): GREEN}, attribution=credit)

    def open_plan(text, encoding):
        file = {"name": MARKUP, "mimeType": "text/plain", "buffer": text.encode(encoding)}
        page.set_input_files("#plan-file", file)

    with station_hearing(voices, tmp_path, "--tiles", tiles) as station:
        page.goto(station.page_url)
        expect(page.locator("#readiness")).to_contain_text(MARKUP)
        expect(page.locator("#credit")).to_have_text(MARKUP)
        open_plan(plan_text(MAP, [(10, 0), (10, 10)], 15), "utf-16")
        expect(page.locator("#draft")).to_contain_text(f"{MARKUP}: 2 waypoints, 10 m")
        page.click("#send-route")
        expect(page.locator("#cautions")).to_contain_text(MARKUP)
        page.click("#cancel")
        open_plan("not a plan", "utf-8")
        expect(page.locator("#answers")).to_contain_text(f"{MARKUP}: expected a QGroundControl")
        expect(page.locator("#draft")).to_be_hidden()
        assert page.locator("#injected, img[src=x]").count() == 0


def test_a_tile_address_is_asked_for_tiles_and_told_no_secret(page, other_addresses, tmp_path):
    asked = []

    class Server(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, str(self.headers)))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(GREEN)

    with ThreadingHTTPServer(("127.0.0.1", 0), Server) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        other_addresses.append(f"http://127.0.0.1:{server.server_port}/")
        address = other_addresses[0] + "{z}/{x}/{y}.png"
        with station_hearing(camp([1, 2]), tmp_path, "--tiles", address) as station:
            page.goto(station.page_url)
            expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()
        server.shutdown()
    assert all(re.fullmatch(r"/19/\d+/\d+\.png", path) for path, _ in asked)
    assert asked
    assert station.token not in str(asked)


def test_50_drones_fit_a_phone_with_hold_and_the_alarm_in_reach(page, tmp_path):
    fleet = list(range(1, 51))
    with station_hearing(camp(fleet[:-1], [50]) + camp([50]), tmp_path) as station:
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(station.page_url)
        page.locator("#roster .rejected").click()
        expect(page.locator("#scope")).to_have_text("Drone 50 only")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for control in ("#hold-all", "[data-verb=land]", "#urgent button"):
            expect(page.locator(control)).to_be_in_viewport(ratio=1)
        page.click("#urgent button")
        expect(page.locator("#alarms [data-kind=drone_rejected]")).to_contain_text("critical ✓")
