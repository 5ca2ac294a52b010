import os
from contextlib import closing

import pytest

from onboard.errors import RunError
from onboard.host.bursts import Bursts
from onboard.host.transport import open_transport
from onboard.link import frames
from onboard.link.telemetry import Fix, Heartbeat
from onboard.settings.link import LinkSettings
from onboard.swarm.outbox import Outbox
from sitl.realtime.processes import free_ports
from tests.fleet import FLEET_KEY, enrolled_key, settings_for
from tests.waiting import eventually

FRAME = frames.FrameWriter(2).pack(frames.HEARTBEAT, b"\1", 0)


def link(**keys):
    return closing(open_transport(LinkSettings(**keys)))


def test_unicast_reaches_each_peer_although_one_is_down():
    a, b, down = (f"127.0.0.1:{port}" for port in free_ports(3))
    with link(listen=a, peers=(down, b)) as sender, link(listen=b) as receiver:
        for _ in range(2):
            sender.send(FRAME)
            assert eventually(receiver.receive, "a datagram") == [FRAME]
            assert sender.receive() == []


@pytest.mark.parametrize("group", [{"broadcast": "127.255.255.255"}, {"multicast": "239.255.77.7"}])
def test_a_group_reaches_everyone_and_goes_on_doing_so_after_a_reply(group):
    keys = {"listen": f"127.0.0.1:{free_ports(1)[0]}", **group}
    with link(**keys) as a, link(**keys) as b, link(**keys) as c:
        for sender in (a, b, a):
            sender.send(FRAME)
            assert [eventually(end.receive, "a datagram") for end in (a, b, c)] == [[FRAME]] * 3


def test_a_port_in_use_is_named():
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with link(listen=address), pytest.raises(RunError, match=address):
        link(listen=address)


@pytest.fixture
def radio(tmp_path):
    far_end, near_end = os.openpty()
    (tmp_path / "radio").symlink_to(os.ttyname(near_end))
    with link(serial=str(tmp_path / "radio")) as transport:
        yield transport, far_end
    os.close(near_end)


def test_a_serial_radio_carries_frames_both_ways_through_noise(radio):
    transport, far_end = radio
    transport.send(FRAME)
    assert os.read(far_end, 100) == FRAME
    os.write(far_end, b"boot\xfd\xff\xff noise" + FRAME)
    assert eventually(transport.receive, "a frame") == [FRAME]
    assert transport.faults["serial noise"] == 1


def test_a_stalled_radio_drops_frames_instead_of_blocking(radio):
    transport, _ = radio
    for _ in range(20_000):
        transport.send(FRAME)
    assert transport.faults["radio busy"] > 0


def test_an_unplugged_radio_is_counted_and_picked_up_again(radio, tmp_path):
    transport, far_end = radio
    os.close(far_end)
    assert transport.receive() == []
    assert transport.faults["radio unplugged"] == 1
    far_end, near_end = os.openpty()
    (tmp_path / "radio").unlink()
    (tmp_path / "radio").symlink_to(os.ttyname(near_end))
    assert FRAME in eventually(lambda: os.write(far_end, FRAME) and transport.receive(), "a frame")


def test_a_drone_on_a_broadcast_link_hears_unicast_too():
    address, other = (f"127.0.0.1:{port}" for port in free_ports(2))
    with (
        link(listen=address, broadcast="127.255.255.255") as drone,
        link(listen=other, peers=(address,)) as station,
    ):
        station.send(FRAME)
        assert eventually(drone.receive, "a datagram") == [FRAME]


def test_no_datagram_is_large_enough_to_be_fragmented():
    beat, fix = Heartbeat(3 << 24, True, False), Fix(1, 47, 8, 400, (1, 1, 1))
    for size in range(20, 246):
        outbox = Outbox(settings_for(), FLEET_KEY, enrolled_key(1))
        records = [bytes([99, size - 2]) + b"x" * (size - 2)] * 9 + [b"c\1x"] * 200
        assert 900 < len(outbox.pack(1, 1.7e9, beat, fix, 3, records)) <= 1500 - 20 - 8


@pytest.mark.parametrize(
    ("arrivals", "looks", "warns"),
    [
        (lambda n: n % 5 == 0, lambda n: True, False),
        (lambda n: n % 200 == 0, lambda n: True, False),
        (lambda n: 40 * (n % 200 == 0), lambda n: True, True),
        (lambda n: 40 * (n % 200 == 0), lambda n: n % 200 == 0, False),
    ],
    ids=["steady", "slow", "held", "this computer stalls"],
)
def test_a_link_that_holds_datagrams_back_is_named(arrivals, looks, warns):
    bursts = Bursts()
    for n in filter(looks, range(700)):
        bursts.note(n / 100, ["drone"] * arrivals(n) + ["own"] * (n % 5 == 0))
    assert ("2.0 s apart" in (bursts.warning or "")) == warns
