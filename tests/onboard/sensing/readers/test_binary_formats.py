import contextlib
import struct
from collections import Counter

import dpkt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.errors import InputError
from onboard.sensing import Measurement
from onboard.sensing.readers.decoder import RecordError, StreamError
from onboard.sensing.readers.formats import AnyFormat
from onboard.sensing.readers.wifi import WifiFrames
from onboard.sensing.recording import Recording
from onboard.sensing.scorers.batch import is_sound
from tests.onboard.sensing import samples
from tests.onboard.sensing.samples import (
    MAC_A,
    MAC_B,
    ad_hoc_frame,
    capture,
    heartbeat,
    mesh_frame,
    on_air,
    pcap,
    radiotap,
    read,
    udp_body,
)

STREAMS = {
    "pcap": pcap([on_air(3), on_air(4)]),
    "pcapng": pcap([on_air(3), on_air(4)], dpkt.pcapng),
    "a-msdu": pcap([radiotap(-40) + samples.aggregate(MAC_A, [udp_body(heartbeat(3))] * 2)]),
    "ppi": pcap([samples.ppi(-50) + samples.beacon(MAC_A)] * 2, linktype=192),
    "prism": pcap([samples.prism(-50) + samples.beacon(MAC_A)] * 2, linktype=119),
    "nexmon": pcap([samples.nexmon_packet()] * 2, linktype=1),
    "tshark": b"frame.time_epoch,wlan.ta,radiotap.dbm_antsignal\n0,a,-34,-39\n1,a,-3\n",
    "wsr": samples.wsr_record(3, 4) * 2,
    "esp32": (samples.esp32_line() + "\r\n").encode() * 2,
    "csv": "time_s,identity,score\r\n0,a,1\r\n1,é,0\r\n".encode("utf-16"),
}


def identities(folder, *frames, flags=0):
    return [m.identity for m in read(folder, pcap(radiotap(-40, flags) + f for f in frames))]


@pytest.mark.parametrize("options", [{}, {"nano": True}, {"container": dpkt.pcapng}], ids=str)
def test_each_container_gives_time_identity_and_signal(tmp_path, options):
    torn = pcap([on_air(3), on_air(4, MAC_B, -71), on_air(5)], **options)[:-9]
    assert [(*m[:3], m.address) for m in read(tmp_path, torn)] == [
        (1000, "3", -40, MAC_A),
        (pytest.approx(1000.01, abs=1e-6), "4", -71, MAC_B),
    ]


def test_a_big_endian_pcapng_with_its_own_clock_resolution(tmp_path):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(f">II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)

    packet = on_air(3)
    content = block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
    content += block(1, struct.pack(">HHI", 1, 0, 0))
    content += block(1, struct.pack(">HHIHHB", 127, 0, 0, 9, 1, 3))
    for interface in (0, 1):
        content += block(6, struct.pack(">5I", interface, 0, 2500, *[len(packet)] * 2) + packet)
    assert [m[:2] for m in read(tmp_path, content)] == [(2.5, "3")]


def test_a_chain_signal_is_found_behind_a_vendor_namespace(tmp_path):
    bitmaps = struct.pack("<III", 3 << 30 | 1 << 2, 1 << 31 | 1 << 29 | 1, 1 << 5)
    fields = b"\x02\0" + b"OUI\0" + struct.pack("<H", 3) + b"\xff\xff\xff" + struct.pack("b", -63)
    header = struct.pack("<HH", 0, 4 + len(bitmaps + fields)) + bitmaps + fields
    assert read(tmp_path, pcap([header + samples.beacon(MAC_A)]))[0].rssi_dbm == -63


def test_the_identity_comes_from_the_mavlink_frame_and_not_the_address(tmp_path):
    bodies = [
        udp_body(heartbeat(3, signed=True) * 2) + b"FCS!",
        udp_body(heartbeat(4, version=1), ipv6=True),
        udp_body(heartbeat(5) + heartbeat(6)),
    ]
    assert identities(tmp_path, *(ad_hoc_frame(MAC_A, body) for body in bodies)) == list("3456")


def test_the_address_stands_in_where_no_mavlink_frame_can_be_read(tmp_path):
    encrypted = ad_hoc_frame(MAC_A, udp_body(heartbeat(3)), flags=0x40)
    other_traffic = ad_hoc_frame(MAC_B, udp_body(b"\xfd\x02 a DNS query, by chance"))
    assert identities(tmp_path, encrypted, other_traffic) == [MAC_A, MAC_B]


def test_a_drones_beacons_are_not_a_second_identity(tmp_path):
    own = ad_hoc_frame(MAC_A, udp_body(heartbeat(3)))
    assert identities(tmp_path, own, samples.beacon(MAC_A), samples.beacon(MAC_B)) == ["3", MAC_B]


@pytest.mark.parametrize(("flags", "padding"), [(0, b""), (0x20, b"\0\0")])
def test_a_mesh_relays_signal_is_not_put_down_to_the_origin(tmp_path, flags, padding):
    direct = mesh_frame(MAC_A, MAC_A, udp_body(heartbeat(3)), padding)
    relayed = mesh_frame(MAC_B, MAC_A, udp_body(heartbeat(3)), padding)
    assert identities(tmp_path, direct, relayed, flags=flags) == ["3"]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (pcap([bytes(60)], linktype=1), "link type 1 has no signal field"),
        (pcap([bytes(60)], dpkt.pcapng, linktype=105), "link type 105 has no signal field"),
        (pcap([bytes(60)], linktype=256), "link type 256 is not supported"),
        (pcap([samples.prism(45) + samples.beacon(MAC_A)], linktype=119), "no signal in dBm"),
        (pcap([samples.ppi(-128) + samples.beacon(MAC_A)], linktype=192), "no signal in dBm"),
        (pcap([samples.ppi(-50, 4) + samples.beacon(MAC_A)], linktype=192), "failed its checksum"),
        (pcap([samples.nexmon_packet(chip=0x6A)], linktype=1), "chip 0x006a is not supported"),
        (pcap([samples.nexmon_packet()[:200]], linktype=1), "capture whole packets"),
        (pcap([b"\0\0\x08\0\0\0\0\0" + samples.beacon(MAC_A)]), "no signal field in dBm"),
        (pcap([radiotap(-40, 0x40) + samples.beacon(MAC_A)]), "failed its checksum"),
        (pcap([]) + struct.pack("<4I", 0, 0, 1 << 31, 0), "a record of 2147483664 bytes"),
        (samples.wsr_record(3, 4, stock=True), "names no sender"),
        (samples.wsr_record(3, 4) + b"\xff\xff", "the limit is 4096"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_capture_is_refused_with_its_reason(tmp_path, content, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, content)


def test_a_wsr_record_is_unpacked_with_its_signs(tmp_path):
    assert read(tmp_path, samples.wsr_record(-12, 5)) == [
        Measurement(1000.25, MAC_A, -50, csi=(13,) * 30, address=MAC_A)
    ]


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_may_arrive_a_byte_at_a_time(name):
    data, stream = STREAMS[name], AnyFormat(live=True)
    piecemeal = [m for k in range(len(data)) for m in stream.feed(data[k : k + 1])]
    assert len(piecemeal) == 2
    assert piecemeal == list(AnyFormat(live=True).feed(data))


@pytest.mark.parametrize("name", STREAMS)
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=8))
def test_damage_gives_possible_values_or_a_reason(name, damage):
    data = bytearray(STREAMS[name])
    for place, value in damage:
        data[place % len(data)] = value
    with contextlib.suppress(StreamError):
        for measurement in AnyFormat(live=True).feed(bytes(data)):
            assert is_sound(measurement._replace(csi=None))


def test_a_real_wsr_recording_has_its_known_values():
    measurements = list(Recording(capture("wsr/los_a_L1.dat")))
    assert Counter(m.identity for m in measurements) == {
        "00:21:6a:30:d2:3c": 1549,
        "00:21:6a:3f:17:5a": 1546,
        "00:21:6a:b2:6e:fa": 1545,
    }
    assert measurements[0].time_s == pytest.approx(1624839918.625254, abs=1e-6)
    assert measurements[0].csi[:2] == pytest.approx((abs(12 + 12j), abs(19 - 3j)))


@pytest.mark.parametrize(
    ("name", "first_signals_dbm"),
    [("meshid", [-34, -38, -34]), ("exthdr", [-22]), ("htc", [-45]), ("rx-stbc", [-51])],
)
def test_real_radiotap_captures_have_their_known_signals(name, first_signals_dbm):
    signals_dbm = [m.rssi_dbm for m in Recording(capture(f"radiotap/{name}.pcap"))]
    assert signals_dbm[: len(first_signals_dbm)] == first_signals_dbm


def test_a_real_stock_intel_5300_log_is_refused():
    with pytest.raises(InputError, match="names no sender"):
        list(Recording(capture("intel5300/log.all_csi.6.7.6.dat")))


def test_a_radios_own_frames_are_passed_over_and_a_fragment_names_nobody():
    body = bytearray(udp_body(heartbeat(7)))
    sent = struct.pack("<HHIBxHB", 0, 13, 1 << 2 | 1 << 15 | 1 << 17, 24, 0, 0)
    assert WifiFrames().measure(0, sent + ad_hoc_frame(MAC_A, bytes(body))) == []
    body[14] |= 0x20
    with pytest.raises(RecordError, match="fragment"):
        WifiFrames().measure(0, radiotap(-40) + ad_hoc_frame(MAC_A, bytes(body)))
