"""The two promises, held against release 0.1 (commit 707bac3) and release 0.2 (e5cdcbb).

1. A program written against either keeps working.
2. What their users stored opens whole, and means what it did.

Anything may be added. A failure lists what was removed or changed: mend the code, not the fixture.
"""

import gzip
import json
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import common as mavlink

from ground_station.fleet.file import FleetFile
from ground_station.live.settings import StationSettings
from onboard.host.flight_log import LogReader
from onboard.host.identity import load_memory, memory_to_json
from onboard.host.keys import read_key
from onboard.settings import VehicleSettings, yaml_file
from sitl.scenario import bundled, load_scenario
from tests.fleet import settings_for
from tests.promises import surface

RELEASES = ("0.1", "0.2")
RELAYED_ROW = 2
MODELS = {"vehicle.yaml": VehicleSettings, "fleet.yaml": FleetFile, "station.yaml": StationSettings}
# The simulator's radio was fitted to real ones. `docs/guides/upgrading.md` says so.
CHANGED_ON_PURPOSE = ["/scenario/observations/antenna_db/default was 1.5, and is 2.5"]
READ_STORED_FILES = ("report", "replay", "GET /api/state")


def released(release, name):
    return json.loads((Path(__file__).parent / f"release-{release}/{name}.json").read_text())


def unpacked(release, folder):
    return surface.unpack(Path(__file__).parent / f"release-{release}", folder)


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def folder(release, tmp_path):
    return unpacked(release, tmp_path)


def broken(then, now, path="", null_fits_all=False):
    """What was described `then`, and is absent or different `now`."""
    key = path.rpartition("/")[2]
    if null_fits_all and (then is None or now is None):
        return []
    if key == "drones" and isinstance(then, list):
        then, now = dict(enumerate(then)), dict(enumerate(now))
    if isinstance(then, dict) and isinstance(now, dict):
        faults = [f"{path}/{name} has gone" for name in then if name not in now]
        for name in then.keys() & now.keys():
            faults += broken(then[name], now[name], f"{path}/{name}", null_fits_all)
        return faults
    if key in ("required", "abstract"):
        kept = set(now) <= set(then)
    elif key in ("least", "most"):
        kept = now <= then if key == "least" else now >= then
    else:
        kept = now == then
    return [] if kept else [f"{path} was {then!r}, and is {now!r}"]


def test_the_comparison_allows_additions_and_nothing_else():
    then = {"a": {"default": 1, "least": 0, "most": 9}, "required": ["a"]}
    assert broken(then, {"a": {"default": 1, "least": -1, "most": 9}, "b": 2, "required": []}) == []
    assert len(broken(then, {"a": {"default": 2, "least": 1}, "required": ["a", "b"]})) == 4


def test_each_python_name_is_called_as_it_was(release):
    then = released(release, "python")
    assert broken(then, {name: surface.python_name(name) for name in then}) == []


def test_a_program_on_the_library_gets_the_same_results(release):
    assert broken(released(release, "results"), surface.library_results()) == []


def test_each_command_takes_the_same_arguments(release):
    then = released(release, "commands")
    assert broken(then, {name: surface.command(name) for name in then}, null_fits_all=True) == []


@pytest.mark.parametrize("name", released(RELEASES[-1], "outputs"))
def test_an_output_has_its_keys_and_their_types(name, tmp_path):
    describe, now = (surface.OUTPUTS | surface.OUTPUTS_SINCE_0_2)[name], None
    for release in reversed(RELEASES):
        if now is None or name in READ_STORED_FILES:
            now = describe(unpacked(release, tmp_path / release))
        assert now
        assert broken(released(release, "outputs").get(name), now, null_fits_all=True) == []


def test_each_setting_has_its_default_and_accepts_what_it_did(release):
    now = surface.settings(fleet=FleetFile, station=StationSettings)
    assert broken(released(release, "settings"), now) == CHANGED_ON_PURPOSE


def test_each_settings_file_opens_whole(release, folder):
    then = {name: each for name, each in released(release, "contents").items() if ".yaml" in name}
    now = {}
    for name in then:
        if model := MODELS.get(Path(name).name):
            now[name] = yaml_file.load(model, folder / name).model_dump(mode="json")
        else:
            now[name] = load_scenario(folder / name).model_dump(mode="json")
            assert name.removesuffix(".yaml") in bundled()
    assert broken(then, now) == []


def test_a_built_fleet_keeps_its_keys_and_its_mesh_when_it_is_built_again(tmp_path):
    folder = unpacked("0.2", tmp_path)
    keys = {path: path.read_bytes() for path in folder.glob("built/*/*.key")}
    radio = (folder / "built/drone-1/radio.conf").read_text().splitlines()
    build = "build", folder / "fleet.yaml", "--out", folder / "built"
    assert surface.crowdvet("fleet", *build)[0] == 0
    assert (len(keys), {path: path.read_bytes() for path in keys}) == (6, keys)
    assert set(radio) <= set((folder / "built/drone-1/radio.conf").read_text().splitlines())
    assert not list(folder.rglob("*.edited"))


def test_a_drones_memory_opens_whole(tmp_path):
    then = json.loads((unpacked("0.2", tmp_path) / "known-1.json").read_text())
    assert then.pop("version") == 1
    assert all(then.values())
    now = memory_to_json(load_memory(settings_for(storage={"folder": tmp_path})))
    assert broken(then, now) == []


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("fleet.key", "fleet"),
        ("operator.key", "operator-private"),
        ("operator.pub", "operator-public"),
    ],
)
def test_a_key_file_gives_its_key(name, kind, folder):
    assert read_key(folder / name, kind).hex() == (folder / name).read_text().split()[-1]


def test_a_flight_log_opens_whole(release, folder):
    _, *lines = gzip.decompress((folder / "flight.jsonl.gz").read_bytes()).splitlines()
    for line, (inputs, _) in zip(lines, LogReader(folder / "flight.jsonl.gz"), strict=True):
        written = json.loads(line)
        assert len(inputs.datagrams) == len(written["datagrams"])
        for read, values in zip(inputs.measurements, written["measurements"], strict=True):
            assert [*read[:8], read.tag, read.packet][: len(values)] == values
    replayed = surface.crowdvet_json("replay", folder / "flight.jsonl.gz", "--keys", folder)
    # A later release may decide differently, which is what `differing` is there to show.
    assert broken(released(release, "contents")["replay"], replayed | {"differing": 0}) == []


def test_a_tlog_tells_the_same_story(release, folder):
    then, now = (
        released(release, "contents")["report"],
        surface.crowdvet_json("report", folder / "swarm.tlog"),
    )
    facts = "duration_s", "frames", "skipped_bytes", "launched", "trusted", "rejected", "target"
    assert broken({key: then[key] for key in facts}, now) == []


def test_the_wires_codes_keep_their_meanings(release):
    then, now = released(release, "wire")["codes"], surface.wire_codes()
    # Release 0.2's record keeps its code and its meaning, under another name in the source.
    now["Kind"]["SIGNALS"] = now["Kind"]["CLOCK_SIGNALS"]
    assert broken(then, now) == []
    assert now["State"] == then["State"], "a released station refuses a state that it does not know"


@pytest.mark.parametrize("kind", released("0.1", "wire")["records"])
def test_a_record_is_read_and_written_as_it_was(kind, tmp_path):
    then, folder = released("0.1", "wire")["records"][kind], unpacked("0.1", tmp_path)
    decode, encode = surface.wire_records(read_key(folder / "operator.key", "operator-private"))[
        kind
    ]
    record = bytes.fromhex(then["bytes"])
    decoded = decode(record[2:])
    assert broken(then["means"], surface.plain(decoded)) == []
    # A released reader skips whatever follows the fields that it knows.
    again = encode(decoded)
    assert (again[0], again[2 : len(record)]) == (record[0], record[2:])


def test_todays_traffic_has_the_frames_and_records_that_a_released_reader_looks_for(tmp_path):
    def vocabulary(tlog):
        """Each sender's message types, and its records' versions and kinds, read by pymavlink."""
        data, found, place = tlog.read_bytes(), set(), 8
        while place < len(data):
            end = place + 12 + data[place + 1] + 13 * (data[place + 2] & 1)
            message = mavlink.MAVLink(None).decode(bytearray(data[place:end]))
            sender, place = (message.get_srcSystem(), message.get_srcComponent()), end + 8
            found.add((*sender, message.get_type()))
            if message.get_type() == "V2_EXTENSION":
                version, size, *rest = message.payload
                records = rest[:size]
                while records:
                    # A row is relayed only when some neighbour needs it.
                    if records[0] != RELAYED_ROW:
                        found.add((*sender, message.message_type, version, records[0]))
                    records = records[2 + records[1] :]
        return {each for each in found if each[0] <= 4}

    surface.crowdvet("sim", *surface.TINY_RUN, "--out", tmp_path / "run")
    now = vocabulary(tmp_path / "run/swarm.tlog")
    for release in RELEASES:
        then = vocabulary(unpacked(release, tmp_path / release) / "swarm.tlog")
        assert len(then) >= 4 * 5
        assert then - now == set()
