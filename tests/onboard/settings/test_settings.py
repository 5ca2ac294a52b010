from importlib.resources import files
from pathlib import Path

import pytest

from onboard.errors import InputError
from onboard.host.installation import load_vehicle

BASE = "system_id: 3\norigin: {latitude_deg: 47.4, longitude_deg: 8.5, altitude_m: 400}\n"


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "drone.yaml"
    path.write_bytes(text.encode(encoding))
    return load_vehicle(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_opens_as_windows_saves_it(tmp_path, encoding):
    text = f"# Zürich\n{BASE}flock:\n  k_match: 1e-3\n  height_m: '020'\n".replace("\n", "\r\n")
    flock = load(tmp_path, text, encoding).flock
    assert (flock.k_match, flock.height_m) == (0.001, 20)


def test_a_heading_with_nothing_under_it_means_the_defaults(tmp_path):
    assert load(tmp_path, BASE + "flock:\n  # k_ref: 1\n") == load(tmp_path, BASE)


@pytest.mark.parametrize("quotes", ["\u201c\u201d", "\u2018\u2019", "\u201e\u201c"])
def test_curly_quotes_are_quotes(tmp_path, quotes):
    text = BASE + "link:\n  serial: {}/dev/ttyUSB0{}".format(*quotes)
    assert load(tmp_path, text).link.serial == "/dev/ttyUSB0"


@pytest.mark.parametrize("use", ["*a", "{*a : 1}"])
def test_aliases_cannot_make_a_small_file_large(tmp_path, use):
    with pytest.raises(InputError, match="aliases come to more than"):
        load(tmp_path, f"a: &a ' {'x' * 20_000} '\nb: [{', '.join([use] * 100)}]")


def test_paths_are_relative_to_the_file(tmp_path):
    assert load(tmp_path, BASE + "link: {key_file: k}").link.key_file == tmp_path / "k"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flock: {k_avoyd: 2}", "line 3: flock.k_avoyd: unknown key; did you mean k_avoid"),
        ("limits: {speed: 2}", "did you mean speed_mps"),
        ("k_ref: 1", "did you mean flock.k_ref"),
        ("system_id: 4", "line 3: system_id: duplicate of line 1"),
        (
            "limits: {speed_mps: 90}",
            "limits.speed_mps: expected less than or equal to 25, got '90'",
        ),
        ("limits: {speed_mps: .nan}", "limits.speed_mps: expected a valid number"),
        ("limits: {speed_mps: nan}", "limits.speed_mps: expected a finite number"),
        ("limits: {speed_mps: yes}", "limits.speed_mps: expected a valid number"),
        ("limits:\n  speed_mps: 2,5", "line 4: limits.speed_mps: expected a valid number"),
        ("limits: {speed_mps: }", "got nothing"),
        ("limits: 3", "limits: expected keys and values"),
        ("trust: {defence: crowds}", "expected 'crowd', 'paper', 'solo' or 'none'"),
        ("link: {peers: [drone2]}", "link.peers.0: expected HOST:PORT"),
        ("link: {serial: x, peers: ['a:1']}", "link: expected either serial"),
        ("flock: {height_m: 100}", "flock.height_m: expected between fence.floor_m"),
        ("autopilot: {url: 'udp://:14540'}", "autopilot.url: expected one of udpin://"),
        ('link: {key_file: "a\\0b"}', "not plain text"),
        ("version: 2", "format 2 needs a newer crowdvet"),
        ("flock:\n\tk_ref: 1", "line 4: not YAML.*use spaces"),
        ("a: &a [*a]", "nested too deeply"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=f"drone.yaml.*{message}"):
        load(tmp_path, BASE + text)


def test_a_missing_key_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(InputError, match="origin: this key is required"):
        load(tmp_path, "system_id: 1")
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        load_vehicle(tmp_path / "absent.yaml")


def test_a_key_file_given_by_mistake_is_not_shown(tmp_path):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, "crowdvet-fleet 1 " + "0f" * 32)
    assert "0f0f" not in str(refusal.value)


def test_the_annotated_example_is_valid_and_leaves_the_start_to_the_pilot():
    settings = load_vehicle(Path(str(files("crowdvet_config"))) / "vehicle.yaml")
    assert (settings.mission.start, settings.mission.takeoff) == ("pilot", False)
