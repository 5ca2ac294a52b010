"""A whole flight, run from the page in Chromium, on real `crowdvet fly` processes."""

import json
import math
from contextlib import closing

from crowdvet.cli import main
from tests.ground_station.air import MAP
from tests.ground_station.airfield import HEIGHT_M, SPOTS_M, Airfield
from tests.ground_station.chromium import confirm, count_tones, expect
from tests.ground_station.plans import plan_text
from tests.ground_station.rig import serving
from tests.waiting import eventually


def test_an_operator_runs_a_flight_with_a_hacked_drone_from_the_page(page, tmp_path, capsys):
    with closing(Airfield(tmp_path)) as field, serving("ground", tmp_path) as station:
        field.standins[2].parameters["COM_OBL_RC_ACT"] = 0
        field.switch_on()
        tones = count_tones(page)
        page.goto(station.page_url)
        see_why_a_drone_is_not_ready(page, field)
        launch(page, field)
        send_a_route(page, field, tmp_path)
        land_the_rejected_drone(page, field, tones)
        bring_the_others_home(page, field)
    capsys.readouterr()
    assert main(["report", str(*tmp_path.glob("*.tlog")), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    given = [(each["verb"], len(each["drones"])) for each in report["commands"]]
    assert given == [("takeoff", 4), ("start", 4), ("route", 4), ("land", 1), ("home", 3)]
    assert report["off_target_s"] == 0
    assert all(each["gnss"]["fix"] for each in report["identities"])


def see_why_a_drone_is_not_ready(page, field):
    board = page.locator("#readiness")
    expect(board.locator("> .ready")).to_contain_text("Drones 1, 3, 4")
    expect(board.locator("> .fix", has_text="COM_OBL_RC_ACT")).to_contain_text("Drone 2")
    expect(board.locator("> .ready")).to_contain_text("the operator's takeoff or start command")
    expect(page.locator("#target-headline h2")).to_have_text("3 of 4 ready")
    field.standins[2].parameters["COM_OBL_RC_ACT"] = 5
    expect(page.locator("#target-headline h2")).to_have_text("All 4 ready")


def launch(page, field):
    page.click("[data-verb=takeoff]")
    confirm(page, "Take off with all 4 drones?")
    expect(page.locator("#identities tr", has_text="holding")).to_have_count(4)
    assert all(-field.position_m(drone)[2] > HEIGHT_M - 2.5 for drone in SPOTS_M)
    expect(page.locator("#readiness-panel")).to_be_hidden()
    page.click("[data-verb=start]")
    confirm(page, "Start all 4 drones?")
    expect(page.locator("#target-headline")).to_contain_text("Target held")


def send_a_route(page, field, folder):
    # Long enough not to end before the test has done with it, and slow enough to get home soon.
    legs_m = [(14, 0), (14, 14), (0, 14), (0, 0)] * 10
    (folder / "patrol.plan").write_text(plan_text(MAP, legs_m, HEIGHT_M, speed_mps=1.5))
    with page.expect_file_chooser() as chooser:
        page.click("[data-verb=route]")
    chooser.value.set_files(folder / "patrol.plan")
    expect(page.locator("#draft")).to_contain_text("Not sent. patrol.plan: 40 waypoints")
    page.click("#send-route")
    confirm(page, "Send the route to all 4 drones?")
    expect(page.locator("#events")).to_contain_text("Route: accepted by 4 of 4")
    expect(page.locator("#draft")).to_be_hidden()
    expect(page.locator("#map-legend")).to_contain_text("route")
    eventually(lambda: sum(field.position_m(k)[0] for k in SPOTS_M) / 4 > 6, "the first leg")


def land_the_rejected_drone(page, field, tones):
    field.fake.add(3)
    alarm = page.locator("#alarms [data-kind=drone_rejected]")
    expect(alarm).to_contain_text("Drone 3 rejected")
    expect(page.locator("#findings")).to_contain_text("0 for, 3 against")
    eventually(tones, "the alarm's sound")
    page.click("tr[data-id='3'] b")
    page.click("[data-verb=land]")
    confirm(page, "Land drone 3?")
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_have_class("critical acknowledged")
    eventually(lambda: field.position_m(3)[2] > -0.1, "the landing")
    expect(page.locator("#identities tr", has_text="flocking")).to_have_count(3)
    before_m = field.position_m(1)
    eventually(lambda: math.dist(field.position_m(1)[:2], before_m[:2]) > 2, "the others go on")


def bring_the_others_home(page, field):
    page.click("#select-others")
    page.click("[data-verb=home]")
    confirm(page, "Send drones 1, 2, 4 home?")
    others = (1, 2, 4)
    eventually(lambda: all(field.position_m(k)[2] > -0.1 for k in others), "the landings")
    assert all(math.dist(field.position_m(k)[:2], SPOTS_M[k]) < 1.5 for k in others)
