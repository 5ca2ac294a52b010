import os
import socket
import struct
from contextlib import ExitStack, closing

import numpy as np
import pytest

from onboard.base.schema import validate
from onboard.errors import InputError, RunError
from onboard.sensing import SensingSettings, feeds
from onboard.sensing.live import Sources, open_sources
from onboard.sensing.recording import Recording
from sitl.relabel import GHOST, Attack, relabel
from tests.fleet import Fleet, Voice
from tests.onboard.sensing.samples import MAC_A, capture, esp32_line, on_air, pcap, saved
from tests.waiting import eventually

HEADER = b"time_s,identity,score\n"


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def opened(clock):
    with ExitStack() as stack:
        yield lambda source: stack.enter_context(closing(Sources([source], clock)))


@pytest.fixture
def udp(opened):
    """The sources, and a function that sends them a datagram."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            sender.connect(probe.getsockname())
        yield opened(f"udp://127.0.0.1:{sender.getpeername()[1]}"), sender.send


def heard(sources, count):
    names = []
    eventually(
        lambda: names.extend(m.identity for m in sources.poll()) or len(names) >= count, count
    )
    return names


def test_the_udp_feed_takes_json_and_csv_and_counts_the_rest(udp):
    sources, send = udp
    assert sources.poll() == []
    send(b'{"time_s":0,"identity":3,"score":1}\n{"time_s":0,"identity":4,"rssi_dbm":-40}')
    for datagram in (b"\xff\xfe junk", b"x" * 20_000, HEADER, b"0,5,1", b"0,6,7\n0,7,1\n"):
        send(datagram)
    assert heard(sources, 4) == list("3457")
    assert sources.dropped == 3


def test_a_flood_is_spread_over_polls(udp):
    sources, send = udp
    for _ in range(3):
        send(HEADER + b"0,5,1\n" * 7000)
    assert 0 < len(eventually(sources.poll, "a measurement")) <= 14_000


def test_an_esp32_is_read_from_a_serial_port_and_again_after_it_is_replugged(
    opened, clock, tmp_path
):
    device, line = tmp_path / "ttyUSB0", esp32_line().encode() + b"\r\n"

    def plug_in():
        board, port = os.openpty()
        device.unlink(missing_ok=True)
        device.symlink_to(os.ttyname(port))
        os.close(port)
        return board

    board = plug_in()
    sources = opened(f"serial://{device}:921600")
    os.write(board, b"boot\r\n" + line[:99])
    assert sources.poll() == []
    os.write(board, line[99:])
    assert heard(sources, 1) == [MAC_A]

    os.close(board)
    eventually(lambda: sources.poll() or sources.problems, "the loss is noticed")
    board = plug_in()
    clock.now_s += 2
    assert (sources.poll(), sources.problems) == ([], {})
    os.write(board, line)
    assert heard(sources, 1) == [MAC_A]
    os.close(board)


def test_a_growing_file_gives_only_what_is_new_and_is_followed_when_replaced(
    opened, clock, tmp_path
):
    path = saved(tmp_path, HEADER + b"0,old,1\n")
    sources = opened(f"file://{path}")
    with path.open("ab") as file:
        file.write(b"1,new,1\n2,unfini")
    assert heard(sources, 1) == ["new"]
    path.write_bytes(HEADER)
    assert sources.poll() == []
    clock.now_s += 2
    sources.poll()
    with path.open("ab") as file:
        file.write(b"3,again,1\n")
    assert heard(sources, 1) == ["again"]


def test_a_pipe_outlives_its_writer(opened, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    sources = opened(f"file://{pipe}")
    for system_id in (3, 4):
        assert sources.poll() == []
        pipe.write_bytes(pcap([on_air(system_id)] * 2)[:-5])
        assert heard(sources, 1) == [str(system_id)]


def test_a_replay_keeps_the_recordings_pace(opened, clock, tmp_path):
    path = saved(tmp_path, HEADER + b"50,a,1\n50.5,b,1\n52,c,1\n")
    sources, polls = opened(f"replay://{path}"), []
    for clock.now_s in (7, 8, 8.5, 9, 20):
        polls.append("".join(m.identity for m in sources.poll()))
    assert polls == ["a", "b", "", "c", ""]


def test_a_monitor_interface_gives_system_ids(opened, monkeypatch):
    """Only the kernel's side is faked: no test machine has a radio."""
    air, interface = socket.socketpair(type=socket.SOCK_DGRAM)
    options = {"lost": 5}

    class PacketSocket:
        recv, setblocking, close = interface.recv, interface.setblocking, interface.close

        def setsockopt(self, level, option, value):
            options[level, option] = value

        def getsockopt(self, level, option, size=None):
            if size:
                return struct.pack("II", 0, options.pop("lost", 0))
            return options[socket.SOL_SOCKET, 33]

        def bind(self, address):
            self.getsockname = lambda: (*address, 0, 803 if address[0] == "mon0" else 1, b"")

    monkeypatch.setattr(feeds.socket, "AF_PACKET", 17, raising=False)
    monkeypatch.setattr(feeds.socket, "socket", lambda *_: PacketSocket())
    sources = opened("monitor://mon0")
    with air:
        for packet in (on_air(3), b"noise", on_air(4)):
            air.send(packet)
    assert (heard(sources, 2), sources.dropped) == (["3", "4"], 1 + 5)
    assert options[socket.SOL_SOCKET, 33] >= 3 * 340 * 4096
    with pytest.raises(InputError, match="not in monitor mode"):
        opened("monitor://wlan0")


@pytest.mark.parametrize("form", ["serial://{}:921600", "file://{}", "replay://{}"])
def test_a_source_that_cannot_be_opened_is_named(tmp_path, form):
    with pytest.raises((InputError, RunError), match=r"absent.*No such file"):
        open_sources(SensingSettings(sources=[form.format(tmp_path / "absent")]))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("udp://0.0.0.0:14700", "udp://127.0.0.1:PORT"),
        ("udp://127.0.0.1:70000", "a port from 1 to 65535"),
        ("serial:///dev/ttyUSB0", "serial://DEVICE:BAUD"),
        ("wlan0", ".*monitor://INTERFACE"),
    ],
)
def test_a_misspelt_source_is_shown_its_form(source, expected):
    with pytest.raises(InputError, match=f"sources.0: expected {expected}"):
        validate(SensingSettings, {"sources": [source]}, "vehicle.yaml")


def test_a_recording_replayed_into_a_running_agent_gets_a_ghost_rejected(opened, clock, tmp_path):
    original = capture("wsr/los_a_L3.dat")
    packets = list(Recording(original))
    *honest, spawner = sorted({m.identity for m in packets})
    # From 4 s on, half of one transmitter's records are saved under the ghost's address.
    start, record_bytes, sender_at = 1450, 233, 31
    packets[start:] = relabel(packets[start:], spawner, Attack(), np.random.default_rng(0))
    data = bytearray(original.read_bytes())
    for number, packet in enumerate(packets):
        place = number * record_bytes + sender_at
        data[place : place + 6] = bytes.fromhex(packet.identity.replace(":", ""))

    addresses = dict(zip([*honest, spawner, GHOST], range(2, 6), strict=True))
    fleet = Fleet(sensing={"addresses": addresses})
    voices = [Voice(fleet, system_id) for system_id in addresses.values()]
    sources = opened(f"replay://{saved(tmp_path, bytes(data))}")

    def each_round():
        for voice in voices:
            voice.say((10.0, 4.0 * voice.id, -15.0))
        clock.now_s = fleet.time_s
        fleet.first.measurements = sources.poll()
        assert not fleet.first.out or 5 not in fleet.first.out.trusted

    assert fleet.run(3.9, each_round).first.out.trusted == {2, 3, 4}
    assert fleet.run(2, each_round).first.out.trusted == {2, 3}
    assert fleet.run(6, each_round).first.out.trusted == {2, 3}
    assert fleet.first.out.heard == {2, 3, 4, 5}
