"""The two promises, held against release 0.1 (commit 707bac3).

1. A program written against it keeps working.
2. What its users stored opens whole, and means what it did.

Anything may be added. A failure lists what was removed or changed: mend the code, not the fixture.
"""

import gzip
import json
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import common as mavlink

from onboard.host.flight_log import LogReader
from onboard.host.keys import read_key
from onboard.settings import VehicleSettings, yaml_file
from sitl.scenario import bundled, load_scenario
from tests.promises import surface

STORED = Path(__file__).parent / "release-0.1"
RELAYED_ROW = 2


def released(name):
    return json.loads((STORED / f"{name}.json").read_text())


@pytest.fixture
def folder(tmp_path):
    return surface.unpack(STORED, tmp_path)


def broken(then, now, path="", null_fits_all=False):
    """What was described `then`, and is absent or different `now`."""
    key = path.rpartition("/")[2]
    if null_fits_all and (then is None or now is None):
        return []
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


@pytest.mark.parametrize(("name", "then"), released("python").items(), ids=released("python"))
def test_a_python_name_is_called_as_it_was(name, then):
    assert broken(then, surface.python_name(name)) == []


def test_a_program_on_the_library_gets_the_same_results():
    assert broken(released("results"), surface.library_results()) == []


@pytest.mark.parametrize("name", released("commands"))
def test_a_command_takes_the_same_arguments(name):
    assert broken(released("commands")[name], surface.command(name), null_fits_all=True) == []


@pytest.mark.parametrize("name", released("outputs"))
def test_an_output_has_its_keys_and_their_types(name, folder):
    now = surface.OUTPUTS[name](folder)
    assert now
    assert broken(released("outputs")[name], now, null_fits_all=True) == []


def test_each_setting_has_its_default_and_accepts_what_it_did():
    assert broken(released("settings"), surface.settings()) == []


@pytest.mark.parametrize("name", [name for name in released("contents") if name.endswith(".yaml")])
def test_a_settings_file_opens_whole(name, folder):
    if name == "vehicle.yaml":
        settings = yaml_file.load(VehicleSettings, folder / name)
    else:
        settings = load_scenario(folder / name)
        assert name.removesuffix(".yaml") in bundled()
    assert broken(released("contents")[name], settings.model_dump(mode="json")) == []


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


def test_a_flight_log_opens_whole(folder):
    _, *lines = gzip.decompress((folder / "flight.jsonl.gz").read_bytes()).splitlines()
    for line, (inputs, _) in zip(lines, LogReader(folder / "flight.jsonl.gz"), strict=True):
        written = json.loads(line)
        assert len(inputs.datagrams) == len(written["datagrams"])
        assert [list(each[:8]) for each in inputs.measurements] == written["measurements"]
    replayed = surface.crowdvet_json("replay", folder / "flight.jsonl.gz", "--keys", folder)
    # A later release may decide differently, which is what `differing` is there to show.
    assert broken(released("contents")["replay"], replayed | {"differing": 0}) == []


def test_a_tlog_tells_the_same_story(folder):
    then, now = (
        released("contents")["report"],
        surface.crowdvet_json("report", folder / "swarm.tlog"),
    )
    facts = "duration_s", "frames", "skipped_bytes", "launched", "trusted", "rejected", "target"
    assert broken({key: then[key] for key in facts}, now) == []


def test_the_wires_codes_keep_their_meanings():
    then, now = released("wire")["codes"], surface.wire_codes()
    assert broken(then, now) == []
    assert now["State"] == then["State"], "a released station refuses a state that it does not know"


@pytest.mark.parametrize("kind", released("wire")["records"])
def test_a_record_is_read_and_written_as_it_was(kind, folder):
    then = released("wire")["records"][kind]
    decode, encode = surface.wire_records(read_key(folder / "operator.key", "operator-private"))[
        kind
    ]
    record = bytes.fromhex(then["bytes"])
    decoded = decode(record[2:])
    assert broken(then["means"], surface.plain(decoded)) == []
    # A released reader skips whatever follows the fields that it knows.
    again = encode(decoded)
    assert (again[0], again[2 : len(record)]) == (record[0], record[2:])


def test_todays_traffic_has_the_frames_and_records_that_a_released_reader_looks_for(folder):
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

    surface.crowdvet("sim", *surface.TINY_RUN, "--out", folder / "run")
    then = vocabulary(folder / "swarm.tlog")
    assert len(then) >= 4 * 5
    assert then - vocabulary(folder / "run/swarm.tlog") == set()
