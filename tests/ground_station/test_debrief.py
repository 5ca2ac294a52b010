"""`report` and `export` on the station's log, the drones' own, and PX4's."""

import csv
import gzip
import json
import math
import shutil
import struct
from collections import defaultdict
from itertools import combinations

import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from crowdvet.cli import main
from onboard.link.records.status import State
from sitl.scenario import load_scenario
from tests.ground_station.air import STATUS, Voice, camp, foreign_log
from tests.ground_station.flown import fly_with_logs

SCENARIO = [
    *("drones=5", "duration_s=9", "attack.spawners=1", "attack.ghosts_each=2", "attack.start_s=0"),
    "faults=[{kind: gnss, at_s: 1, drones: [5]}]",
]
WARM_UP_S = 3


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """The folder, and the spawner, which is expelled at 8 s."""
    folder = tmp_path_factory.mktemp("flight")
    first_second = load_scenario("sybil", [*SCENARIO, "duration_s=0.1"])
    (spawner,) = fly_with_logs(first_second, folder)["spawners"]
    assert spawner not in (2, 5), "the tests take those to be honest"
    expel = f"commands=[{{at_s: 5, verb: expel, ids: [{spawner}]}}]"
    fly_with_logs(load_scenario("sybil", [*SCENARIO, expel]), folder)
    return folder, spawner


def report(capsys, *arguments):
    assert main(["report", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def place(row):
    return [float(row[axis]) for axis in ("north_m", "east_m", "down_m")]


def truth(folder):
    """By tenths of a second on the log's clock, and then by drone."""
    places = defaultdict(dict)
    for row in table(folder / "truth.csv"):
        if row["role"] not in ("ghost", "target"):
            places[round(10 * (float(row["time_s"]) + WARM_UP_S))][int(row["id"])] = place(row)
    return places


@pytest.mark.parametrize("logs", ["swarm.tlog", "drones", ".", "drones/2.jsonl.gz"])
def test_any_of_the_logs_tell_what_went_wrong(flight, capsys, logs):
    folder, spawner = flight
    found = report(capsys, folder / logs, *["--fleet", "1-5"] * logs.endswith("gz"))
    mine = [each for each in found["rejections"] if each["id"] == spawner]
    assert [(each["reason"], each["time_s"]) for each in mine] == [
        ("radio signal fails vetting", pytest.approx(WARM_UP_S + 0.75, abs=0.75)),
        ("expelled by the operator", pytest.approx(WARM_UP_S + 5.25, abs=0.3)),
    ]
    assert {each["id"] for each in found["rejections"]} == {spawner, 6, 7}
    assert found["commands"][0]["name"] == f"Expel {spawner}"
    assert [each["id"] for each in found["failsafes"] if each["kind"] == "failsafe"] == [5]
    assert {each["lined_up_by"] for each in found["logs"]} <= {"reference", "shared frames"}
    assert found["duration_s"] == pytest.approx(WARM_UP_S + 9, abs=0.15)
    assert all(each["received_percent"] > 95 for each in found["links"])
    pair, places = found["closest_ever"], truth(folder)
    true_m = min(math.dist(a, b) for at in places.values() for a, b in combinations(at.values(), 2))
    then = places[round(10 * pair["time_s"])]
    assert pair["distance_m"] == pytest.approx(true_m, abs=0.15)
    assert math.dist(*(then[k] for k in pair["ids"])) == pytest.approx(true_m, abs=0.15)


def test_a_pass_between_two_assessments_is_the_closest_pair_and_no_ghost_is(tmp_path, capsys):
    class Passing(Voice):
        def frames(self, time_s):
            self.north_m = 12 * (time_s - 3.125)
            return super().frames(time_s)

    everyone = {1, 2, 3, 8, 9}
    voices = [Voice(1, everyone), Passing(2, everyone, height_m=16, velocity_ned_mps=(12, 0, 0))]
    voices += [Voice(k, everyone, north_m=-60) for k in (3, 8, 9)]
    (tmp_path / "a.tlog").write_bytes(foreign_log((voices, 6)))
    found = report(capsys, tmp_path / "a.tlog", "--fleet", "1-3")
    assert found["trusted"] == sorted(everyone)
    pair = {"ids": [1, 2], "distance_m": 1, "time_s": pytest.approx(2.875, abs=0.01)}
    assert (found["closest_ever"], found["close_pairs"][0]["distance_m"]) == (
        pair,
        1,
    )
    assert main(["report", str(tmp_path / "a.tlog"), "--fleet", "1-3"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("What went wrong")
    assert "Drones 1, 2: 1.00 m apart" in printed


def test_a_claim_that_no_drone_could_fly_makes_no_close_pair(tmp_path, capsys):
    voices = [Voice(k, {1, 2, 3}, north_m=north_m) for k, north_m in ((1, 0), (2, 5), (3, 9))]
    lying = [*voices[:2], Voice(3, {1, 2}, north_m=0.5)]
    (tmp_path / "a.tlog").write_bytes(foreign_log((voices, 14), (lying, 5)))
    found = report(capsys, tmp_path / "a.tlog", "--fleet", "1-3")
    distances_m = [found[key]["distance_m"] for key in ("closest_ever", "closest_claimed")]
    assert distances_m == pytest.approx([4, 0.5], abs=0.02)
    assert (found["close_pairs"], list(found["unmeasured_s"])) == ([], ["3"])
    assert "by a false position" in found["incidents"][-1]["text"]


def test_an_outage_is_in_the_link_s_quality(tmp_path, capsys):
    voices = camp([1, 2, 3])
    (tmp_path / "a.tlog").write_bytes(foreign_log((voices, 3), (voices[:2], 4), (voices, 3)))
    link = report(capsys, tmp_path / "a.tlog", "--fleet", "1-3")["links"][2]
    assert (link["id"], link["received_percent"], link["longest_silence_s"]) == (3, 60, 4.25)


def test_a_drone_that_is_switched_off_after_landing_is_no_incident(tmp_path, capsys):
    voices = camp([1, 2, 3], armed=False, status=STATUS._replace(state=State.WAITING))
    (tmp_path / "a.tlog").write_bytes(foreign_log((voices, 3), (voices[:2], 5)))
    assert main(["report", str(tmp_path / "a.tlog"), "--fleet", "1-3"]) == 0
    assert capsys.readouterr().out.startswith("Nothing went wrong")


def ulog(drone, places):
    """A ULog as PX4's documentation specifies it. `places` are seconds since boot and places."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    key, topic = b"int32_t MAV_SYS_ID", b"vehicle_global_position"
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += message(b"F", topic + b":uint64_t timestamp;double lat;double lon;float alt;")
    data += message(b"P", bytes([len(key)]) + key + struct.pack("<i", drone))
    data += message(b"A", bytes(3) + topic)
    for boot_s, *there in places:
        data += message(b"D", struct.pack("<HQddf", 0, round(boot_s * 1e6), *there))
    return data + message(b"L", b"4" + struct.pack("<Q", round(places[-1][0] * 1e6)) + b"=1+1")


@pytest.fixture(scope="module")
def px4_logs(flight, tmp_path_factory):
    """Drone 2's, one from another boot of it, and a damaged one."""
    folder = tmp_path_factory.mktemp("px4")
    lines = gzip.decompress((flight[0] / "drones/2.jsonl.gz").read_bytes()).splitlines()
    places = [json.loads(line)["vehicle"]["fix"][:4] for line in lines[1::4]]
    (folder / "right.ulg").write_bytes(ulog(2, places))
    (folder / "other.ulg").write_bytes(ulog(2, [(at_s + 3, *rest) for at_s, *rest in places]))
    (folder / "torn.ulg").write_bytes(ulog(2, places)[:30])
    return folder


@pytest.mark.parametrize(("logs", "source"), [(".", "own"), ("swarm.tlog", "heard")])
def test_the_tables_are_on_one_clock(flight, px4_logs, tmp_path, capsys, logs, source):
    assert main(["export", str(flight[0] / logs), str(px4_logs), "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().err
    assert "other.ulg: its positions are not those of drone 2" in said
    assert "torn.ulg: cannot be read" in said
    places, positions = truth(flight[0]), table(tmp_path / "positions.csv")
    times_s = [float(row["time_s"]) for row in positions]
    assert times_s == sorted(times_s)
    assert {(row["id"], row["source"]) for row in positions if row["launched"] == "1"} == {
        (str(k), source) for k in range(1, 6)
    }
    from_px4 = table(tmp_path / "px4_positions.csv")
    own = [row for row in positions if row["id"] == "2"]
    assert (len(own), len(from_px4)) == (pytest.approx(240, abs=3), pytest.approx(60, abs=1))
    for row in own + from_px4:
        if then := places.get(round(10 * float(row["time_s"]))):
            assert math.dist(place(row), then[2]) < 0.4
    assert bool(table(tmp_path / "setpoints.csv")) == (source == "own")
    of_ghost = {"id": "2", "subject": "6"}.items()
    levels = [int(r["level"]) for r in table(tmp_path / "scores.csv") if of_ghost <= r.items()]
    assert min(levels) == -7
    assert [r["trusted"] for r in table(tmp_path / "votes.csv") if of_ghost <= r.items()][-1] == "0"
    assert [r["verdict"] for r in table(tmp_path / "trust.csv") if r["id"] == "6"][-1] == "rejected"
    kinds = {row["kind"] for row in table(tmp_path / "events.csv")}
    assert kinds >= {"drone_rejected", "expelled", "command", "failsafe", "px4_message"}
    last = table(tmp_path / "plotjuggler.csv")[-1]
    assert last["drone_2/positions/north_m"] == own[-1]["north_m"]


def test_an_independent_reader_decodes_the_mcap(flight, px4_logs, tmp_path):
    assert main(["export", str(flight[0]), str(px4_logs), "--out", str(tmp_path / "a.mcap")]) == 0
    newest, kinds = {}, {}
    with (tmp_path / "a.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_header().profile == "ros2"
        for schema, channel, record, message in reader.iter_decoded_messages():
            newest[channel.topic], kinds[channel.topic] = message, schema.name
            stamp = getattr(message, "header", message).stamp
            assert stamp.sec * 10**9 + stamp.nanosec == record.log_time
    fixes = {topic for topic, kind in kinds.items() if kind == "sensor_msgs/msg/NavSatFix"}
    assert fixes == {f"/drone_{k}/fix" for k in range(1, 6)} | {
        *("/stranger_6/fix", "/stranger_7/fix", "/drone_2/px4/fix")
    }
    places, point = truth(flight[0]), newest["/drone_2/position"].point
    assert [point.y, point.x, -point.z] == pytest.approx(places[max(places)][2], abs=0.3)
    origin = load_scenario("sybil").origin
    assert newest["/drone_2/fix"].latitude == pytest.approx(origin.latitude_deg, abs=1e-3)
    assert newest["/drone_2/setpoint"].twist.linear.z == pytest.approx(0, abs=0.3)
    assert ("of_6", "0") in [(e.key, e.value) for e in newest["/drone_2/votes"].status[0].values]
    assert kinds["/events"] == "rcl_interfaces/msg/Log"


def test_a_damaged_log_and_one_from_another_day_are_named_and_the_rest_is_read(
    flight, tmp_path, capsys
):
    shutil.copy(flight[0] / "swarm.tlog", tmp_path)
    header, *lines = gzip.decompress((flight[0] / "drones/2.jsonl.gz").read_bytes()).splitlines(
        True
    )
    yesterday = json.loads(lines[0]) | {"unix_s": 1.7e9, "datagrams": []}
    files = {
        "cut": [header, *lines[:99], b"{}\n", *lines[99:]],
        "old": [header, json.dumps(yesterday).encode(), b"\n"],
        "empty": [],
    }
    for name, content in files.items():
        (tmp_path / f"{name}.jsonl.gz").write_bytes(gzip.compress(b"".join(content)))
    found = report(capsys, tmp_path)
    assert [each["name"] for each in found["logs"]] == ["swarm.tlog", "cut.jsonl.gz"]
    for cause in (
        "round 100 is damaged",
        "old.jsonl.gz: it is from another",
        "empty.jsonl.gz: not",
    ):
        assert cause in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("logs", "out", "cause"),
    [
        ("swarm.tlog", ".", "trust.csv is not from an earlier export"),
        ("swarm.tlog", "swarm.tlog", "expected a folder"),
        ("swarm.tlog", "truth.csv/below", "give another --out"),
        ("truth.csv", "new", "holds no MAVLink frames"),
        ("missing.tlog", "new", "No such file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_changed(flight, capsys, logs, out, cause):
    folder = flight[0]
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    assert main(["export", str(folder / logs), "--out", str(folder / out)]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before
