import csv
import json
import re

import pytest
from pymavlink.dialects.v10 import common as mavlink1

from crowdvet.cli import main
from onboard.base.geo import LocalFrame
from sitl.runs.simulation import simulate
from sitl.scenario import load_scenario
from tests.ground_station.air import UNIX_S, Voice, camp, foreign_log, stamped

SMALL = ["drones=7", "attack.spawners=1", "attack.ghosts_each=9", "attack.start_s=0.5"]


@pytest.fixture
def report(capsys):
    def run(log, *options):
        assert main(["report", str(log), "--json", *options]) == 0
        out, err = capsys.readouterr()
        return json.loads(out) | {"stderr": err}

    return run


def roles_at_end(folder):
    with (folder / "truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {int(row["id"]): row["role"] for row in rows if row["time_s"] == rows[-1]["time_s"]}


def test_the_clique_s_spawners_and_ghosts_are_exactly_the_rejected(report, clique):
    found = report(clique.log)
    assert (found["rejected"], found["trusted"]) == (clique.rejected, clique.trusted)
    assert (found["launched_from"], found["skipped_bytes"], found["stderr"]) == ("log", 0, "")
    assert all(5 <= time_s <= 6 for time_s in found["first_rejected_s"].values())
    assert not clique.log.with_suffix(".html").exists()


@pytest.mark.parametrize(
    "overrides",
    [
        "attack.lies=invert attack.hidden=1 radio.loss=0.3",
        "attack.lies=some attack.strategy=wall target.source=system",
        "attack.lies=few attack.start_s=-10",
        "attack.lies=clique attack.strategy=churn attack.hidden=1",
    ],
)
def test_every_lie_gets_the_true_verdict(report, tmp_path, overrides):
    simulate(load_scenario("sybil", [*SMALL, "duration_s=4.5", *overrides.split()]), out=tmp_path)
    roles, found = roles_at_end(tmp_path), report(tmp_path / "swarm.tlog")
    assert found["trusted"] == [k for k, role in roles.items() if role in ("honest", "hidden")]
    guilty = {k for k, role in roles.items() if role in ("spawner", "ghost")}
    # A ghost that has only just fallen silent is still listed.
    lingering = set(range(8, 254)) if "churn" in overrides else set()
    assert guilty <= set(found["rejected"]) <= guilty | lingering


def test_the_station_s_tracking_error_matches_the_truth(report, tmp_path):
    scenario = load_scenario("sybil", [*SMALL, "duration_s=8"])
    truth = simulate(scenario, defence="none", out=tmp_path)
    found = report(tmp_path / "swarm.tlog")
    assert truth["max_error_m"] > 7.5
    assert found["max_tracking_error_m"] == pytest.approx(truth["max_error_m"], abs=1)
    assert found["off_target_s"] > 0
    assert found["simulated_max_error_m"] == pytest.approx(truth["max_error_m"], abs=0.01)
    assert [each["kind"] for each in found["events"] if "Target lost" in each["text"]]


def test_a_redirect_of_50_m_is_on_the_time_line_and_is_no_alarm(report, tmp_path):
    scenario = load_scenario("sybil", ["drones=4", "attack.spawners=0"])
    latitude_deg, longitude_deg, _ = LocalFrame(scenario.origin).to_global((0, 50, 0))
    place = f"{{latitude_deg: {latitude_deg}, longitude_deg: {longitude_deg}}}"
    redirect = f"commands=[{{at_s: 4, verb: target, target: {place}}}]"
    overrides = ["drones=4", "attack.spawners=0", "duration_s=32", redirect]
    simulate(load_scenario("sybil", overrides), out=tmp_path)
    found = report(tmp_path / "swarm.tlog")
    assert (found["events"], found["off_target_s"]) == ([], 0)
    assert found["progress"]["phase"] == "arrived"
    assert found["target"]["longitude_deg"] == pytest.approx(longitude_deg, abs=1e-5)
    assert (found["commands"][-1]["verb"], len(found["commands"][-1]["results"])) == ("target", 4)


def test_a_torn_log_without_its_header_opens_and_says_what_was_assumed(report, clique, tmp_path):
    (tmp_path / "torn.tlog").write_bytes(clique.log.read_bytes()[20:-11])
    found = report(tmp_path / "torn.tlog")
    assert (found["rejected"], found["launched_from"]) == (clique.rejected, "assumed")
    assert "Assuming 1–13" in found["stderr"]
    assert f"Skipped {found['skipped_bytes']} torn" in found["stderr"]


def test_a_foreign_log_that_begins_in_mid_attack_needs_the_fleet(report, tmp_path):
    ghosts = list(range(10, 20))
    voices = camp([1, 2, 3], ghosts) + camp(ghosts, [1, 2, 3])
    (tmp_path / "qgc.tlog").write_bytes(foreign_log((voices, 4)))
    found = report(tmp_path / "qgc.tlog")
    assert (found["trusted"], found["rejected"]) == ([], [])
    assert "Give --fleet" in found["stderr"]
    assert report(tmp_path / "qgc.tlog", "--fleet", "1-3")["rejected"] == ghosts


def test_a_clock_that_is_set_takes_no_time_and_a_long_silence_is_kept(report, tmp_path):
    frame = camp([1])[0].frames(0)[0]
    times = [5, 6, UNIX_S, UNIX_S + 1, UNIX_S - 50, UNIX_S + 3550]
    (tmp_path / "a.tlog").write_bytes(b"".join(stamped(unix_s, frame) for unix_s in times))
    assert report(tmp_path / "a.tlog")["duration_s"] == 3602


@pytest.mark.parametrize("error_s", [4295, 90, -4295, 1e8, -1e8])
@pytest.mark.parametrize("damaged", [[0], [1], [4], [3, 4, 5], [2, 6], [8]])
def test_damaged_stamps_are_counted_and_take_no_time(report, tmp_path, damaged, error_s):
    voice = Voice(1)
    stamps = [UNIX_S + k / 2 + error_s * (k in damaged) for k in range(9)]
    records = (stamped(unix_s, voice.frames(k / 2)[0]) for k, unix_s in enumerate(stamps))
    (tmp_path / "a.tlog").write_bytes(b"".join(records))
    found = report(tmp_path / "a.tlog", "--fleet", "1")
    assert found["duration_s"] == pytest.approx(4, abs=0.5)
    assert found["start_unix_s"] == pytest.approx(UNIX_S, abs=0.5)
    assert (found["frames"], found["damaged_stamps"]) == (9, len(damaged))
    assert "damaged timestamp" in found["stderr"]


def test_mavlink_1_is_named(report, tmp_path, capsys):
    sender = mavlink1.MAVLink(None, 1, 1)
    old = stamped(UNIX_S, sender.heartbeat_encode(2, 12, 0, 0, 3).pack(sender)) * 3
    (tmp_path / "old.tlog").write_bytes(old)
    assert main(["report", str(tmp_path / "old.tlog")]) == 2
    assert "all 3 frames are MAVLink 1" in capsys.readouterr().err
    (tmp_path / "mixed.tlog").write_bytes(old + foreign_log((camp([1, 2]), 1)))
    assert "Ignored 3 MAVLink 1 frames" in report(tmp_path / "mixed.tlog")["stderr"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--out", "{}"], "ends in .html"),
        (["--fleet", "x"], "--fleet"),
        (["--extension-type", "5"], "32768"),
    ],
)
def test_bad_options_are_named_and_the_log_is_untouched(clique, capsys, options, cause):
    before = clique.log.read_bytes()
    assert main(["report", str(clique.log), *(item.format(clique.log) for item in options)]) == 2
    assert cause in capsys.readouterr().err
    assert clique.log.read_bytes() == before


def test_the_text_names_the_radio_that_each_ghost_came_from(tmp_path, capsys):
    overrides = ["drones=6", "attack.ghosts_each=2", "attack.start_s=0", "duration_s=5"]
    (spawner,) = simulate(load_scenario("field", overrides), out=tmp_path)["spawners"]
    assert main(["report", str(tmp_path / "swarm.tlog")]) == 0
    printed = capsys.readouterr().out
    assert re.search(rf"Drone {spawner} rejected by the fleet: shares a radio with [78]: ", printed)
    assert re.search(r"Ghosts? 7.* rejected: shares a radio with \d: 5 of 5 receivers", printed)


def test_the_text_gives_a_reason_where_the_radios_name_none(clique, tmp_path, capsys):
    assert main(["report", str(clique.log), "--out", str(tmp_path / "a.html")]) == 0
    assert re.search(r"0:05  Ghosts 14–28 rejected: radio signal fails", capsys.readouterr().out)


def test_the_text_remembers_ghosts_that_have_left_the_air(tmp_path, capsys):
    attack = ["attack.strategy=blink", "attack.start_s=0", "attack.burst_s=1", "attack.rest_s=60"]
    simulate(load_scenario("px4", [*attack, "duration_s=10"]), out=tmp_path)
    assert main(["report", str(tmp_path / "swarm.tlog")]) == 0
    assert re.search(r"–14 rejected: radio signal fails vetting \(for", capsys.readouterr().out)
