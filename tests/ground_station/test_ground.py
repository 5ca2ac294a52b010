"""`crowdvet ground` and `crowdvet command` as processes, on a real socket."""

import errno
import json
import os
import signal
import time
import weakref
from contextlib import closing
from pathlib import Path

import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mavlink

from crowdvet.cli import main
from crowdvet.commands import ground
from ground_station.logs.tlog import TlogReader
from onboard.host.keys import generate_keys, read_key
from onboard.link.records.status import State
from sitl.realtime.processes import loopback_socket
from tests.ground_station.air import camp
from tests.ground_station.rig import (
    PATIENCE_S,
    Flight,
    address_of,
    drain,
    free_address,
    serving,
)
from tests.waiting import eventually

HOLD = {"verb": "hold"}


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    overrides = ("drones=4", "attack.spawners=1", "attack.start_s=-10")
    with (
        closing(Flight(tmp_path_factory.mktemp("field"), *overrides)) as flight,
        loopback_socket() as qgc,
        serving(*flight.station_options, "--forward", address_of(qgc)) as station,
    ):
        flight.start()
        eventually(lambda: flight.states() == {State.FLOCKING}, "flocking")
        eventually(lambda: len(station.state()["trusted"]) == 3, "three trusted drones")
        yield flight, station, qgc


def test_the_command_line_commands_the_fleet(field, capsys):
    flight, station, _ = field
    port = ("--port", str(station.port))
    assert main(["command", "hold", *port]) == 0
    assert capsys.readouterr().out == "hold: accepted: 1–4\n"
    eventually(lambda: flight.states() == {State.HOLDING}, "the hold")
    assert main(["command", "target", "-33.9", "18.4", "--drones", "2", "--json", *port]) == 1
    assert json.loads(capsys.readouterr().out)["results"] == {"2": "outside_fence"}
    assert main(["command", "land", "--drones", "9", *port]) == 2
    assert "not among the launched drones: 9" in capsys.readouterr().err


def test_the_rejected_drone_is_forwarded_too(field):
    flight, _, qgc = field
    (spawner,) = flight.simulation.summary()["spawners"]
    expected = {f"D{k} REJ" if k == spawner else f"D{k}" for k in range(1, 5)}

    def callsigns():
        messages = mavlink.MAVLink(None).parse_buffer(b"".join(drain(qgc))) or ()
        return {each.callsign for each in messages if each.get_type() == "ADSB_VEHICLE"}

    eventually(lambda: callsigns() == expected, "forwarding")


@pytest.mark.parametrize("given", [None, "Bearer ", "Bearer wrong", "Bearer é"])
def test_a_command_needs_the_token(field, given):
    _, station, _ = field
    before = station.state()["command"]
    headers = {"Authorization": given} if given else {}
    assert station.request("/api/command", {"verb": "land"}, **headers)[0] == 401
    assert station.state()["command"] == before


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "["},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_origins_and_host_names_are_refused_even_with_the_token(field, headers):
    _, station, _ = field
    headers = headers | {"Authorization": f"Bearer {station.token}"}
    assert station.request("/api/state", **headers)[0] == 403
    assert station.request("/api/command", HOLD, **headers)[0] == 403


def test_a_tunnel_s_host_is_served_and_only_the_page_s_files_are(field):
    _, station, _ = field
    assert station.request("/", Host="localhost:9000")[0] == 200
    assert station.request("/static/..%2Fserver.py")[0] == 404


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"{", "JSON"),
        (b"[" * 5000, "JSON"),
        ({"verb": "fly"}, "verb"),
        ({"verb": "target"}, "latitude"),
        ({"verb": "land", "drones": []}, "at least one"),
        ({"verb": "land", "drone": [1]}, "did you mean drones"),
        (
            {"verb": "target", "target": {"latitude_deg": float("nan"), "longitude_deg": 1}},
            "finite",
        ),
    ],
)
def test_a_bad_request_is_explained(field, body, cause):
    _, station, _ = field
    status, answer = station.request("/api/command", body, Authorization=f"Bearer {station.token}")
    assert status == 400
    assert cause in answer["error"]


def test_no_secret_is_served_or_logged_and_the_token_file_is_private(field):
    flight, station, _ = field
    exposed = json.dumps(station.request("/page/view")).encode() + flight.log.read_bytes()
    keys = (flight.simulation.fleet_key, flight.simulation.operator_key)
    for secret in (station.token.encode(), *keys, *(key.hex().encode() for key in keys)):
        assert secret not in exposed
    token_file = Path(os.environ["XDG_STATE_HOME"], "crowdvet", f"station-{station.port}.json")
    assert token_file.stat().st_mode & 0o077 == 0


def test_a_killed_station_has_logged_all_that_it_showed_and_pymavlink_reads_it(tmp_path):
    listen, log, voices = free_address(), tmp_path / "a.tlog", camp([1, 2])
    sent = [frame for step in range(20) for voice in voices for frame in voice.frames(step / 4)]
    options = ("ground", "--listen", listen, "--fleet", "1,2", "--log", log)
    with serving(*options) as station, loopback_socket() as radio:
        for datagram in (*sent, b"noise"):
            radio.sendto(datagram, ("127.0.0.1", int(listen.rpartition(":")[2])))
        eventually(lambda: station.state()["dropped"] == {"garbage": 1}, "the last datagram")
        station.process.send_signal(signal.SIGKILL)
    with closing(mavutil.mavlink_connection(str(log))) as reader:
        header, *messages = iter(reader.recv_msg, None)
    assert header.get_type() == "V2_EXTENSION"
    assert [bytes(message.get_msgbuf()) for message in messages] == sent
    assert messages[-1]._timestamp == pytest.approx(time.time(), abs=120)


def test_with_no_options_it_names_its_own_log_and_ends_cleanly(tmp_path):
    with serving("ground", "--listen", "127.0.0.1:0", "--terminal", cwd=tmp_path) as station:
        status, answer = station.request(
            "/api/command", HOLD, Authorization=f"Bearer {station.token}"
        )
        assert (status, "--keys" in answer["error"]) == (400, True)
        assert "Target unknown" in station.process.stdout.readline()
        station.process.terminate()
        assert station.process.wait(PATIENCE_S) == 0
    (log,) = tmp_path.glob("crowdvet-*.tlog")
    assert TlogReader(log).header.fleet == frozenset()


def test_it_starts_from_a_folder_alone_and_an_option_beats_the_file(tmp_path):
    folder = tmp_path / "station"
    generate_keys(folder)
    settings = "fleet: 1-3\nlink: {serial: /dev/none, extension_type: 40000}\nkeys: .\nlogs: logs"
    (folder / "station.yaml").write_text(settings)
    options = ("--listen=127.0.0.1:0", "--peer", free_address())
    with serving("ground", folder, *options, cwd=tmp_path) as station:
        assert station.request("/page/view")[1]["has_key"]
    (log,) = (folder / "logs").iterdir()
    assert TlogReader(log).header == ({1, 2, 3}, 40000)
    assert TlogReader(log).operator_public == read_key(folder / "operator.pub", "operator-public")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_it_starts_ends_it_even_where_python_discards_exceptions(
    number, tmp_path, monkeypatch
):
    open_transport, before = ground.open_transport, signal.getsignal(number)

    def signal_in_a_finaliser(link):
        weakref.finalize(set(), signal.raise_signal, number)
        return open_transport(link)

    def poll(_, elapsed_s):
        assert not elapsed_s, "the station went on"

    monkeypatch.setattr(ground, "open_transport", signal_in_a_finaliser)
    monkeypatch.setattr(ground.Live, "poll", poll)
    assert main(["ground", "--port=0", "--listen=127.0.0.1:0", f"--log={tmp_path}/a.tlog"]) == 0
    assert signal.getsignal(number) is before


@pytest.mark.parametrize("reader", ["stalls", "leaves"])
def test_the_terminal_view_s_reader_cannot_stop_the_station(reader, tmp_path):
    with serving("ground", "--listen=127.0.0.1:0", "--terminal", cwd=tmp_path) as station:
        if reader == "leaves":
            station.process.stdout.close()
        else:
            pipe = os.open(f"/proc/{station.process.pid}/fd/1", os.O_WRONLY | os.O_NONBLOCK)
            with os.fdopen(pipe, "wb", buffering=0) as filler:
                while filler.write(b" "):
                    pass
        # Views come 5 s apart.
        due_s = station.state()["time_s"] + 6
        eventually(lambda: station.state()["time_s"] > due_s, "the next view")
        station.process.terminate()
        assert station.process.wait(PATIENCE_S) == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--log old.tlog", "old.tlog exists already"),
        ("--log old.tlog/new.tlog", "cannot write the log"),
        ("--peer 14601", "expected HOST:PORT"),
        ("--forward qgc", "--forward: expected HOST:PORT"),
        ("--forward-as frames", "needs --forward"),
        ("--tiles old.tlog", "not a usable MBTiles file"),
        ("old.tlog", "give it as --replay"),
        (".", "station.yaml: No such file"),
        ("--keys .", "no fleet.key or operator.key"),
        ("--fleet 1-300", "--fleet"),
        ("--port 70000", "--port"),
        ("--replay old.tlog", "--listen is for a live link"),
    ],
)
def test_bad_options_are_named_and_no_file_is_touched(
    tmp_path, monkeypatch, capsys, options, cause
):
    monkeypatch.chdir(tmp_path)
    Path("old.tlog").write_bytes(b"an earlier flight")
    assert main(["ground", "--port", "0", "--listen", "127.0.0.1:0", *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"an earlier flight"]


def test_a_command_with_no_station_fails(capsys):
    assert main(["command", "land", "--port", "0"]) == 1
    assert "no station" in capsys.readouterr().err


def test_a_station_off_the_fleets_network_is_told_to_join_it(tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("onboard.host.transport._configure", refuse)
    assert main(["ground", "--port=0", "--listen=127.0.0.1:0"]) == 1
    assert "join the fleet's radio first" in capsys.readouterr().err


def test_an_empty_station_file_is_refused(tmp_path, capsys):
    (tmp_path / "station.yaml").touch()
    assert main(["ground", str(tmp_path), "--port=70000"]) == 2
    assert "station.yaml: it has no settings" in capsys.readouterr().err
