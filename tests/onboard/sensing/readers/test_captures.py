"""Captures beyond plain radiotap: other headers, aggregates, retries, nexmon and gzip."""

import gzip

import dpkt
import pytest

from onboard.errors import InputError
from onboard.link.tag import tag_of
from onboard.sensing.recording import Recording
from tests.onboard.sensing import samples
from tests.onboard.sensing.samples import (
    MAC_A,
    MAC_B,
    ad_hoc_frame,
    aggregate,
    heartbeat,
    nexmon_packet,
    on_air,
    pcap,
    radiotap,
    read,
    saved,
    udp_body,
)

RETRY = 0x08


def measured(folder, *frames):
    return read(folder, pcap(radiotap(-40) + frame for frame in frames))


@pytest.mark.parametrize("container", [dpkt.pcap, dpkt.pcapng], ids=["pcap", "pcapng"])
@pytest.mark.parametrize(
    ("link_type", "header"),
    [
        pytest.param(192, samples.ppi(-50), id="PPI"),
        pytest.param(119, samples.prism(-50), id="Prism"),
        pytest.param(119, samples.prism(-50, ">"), id="big-endian Prism"),
        pytest.param(119, samples.avs(-50), id="AVS as Prism"),
        pytest.param(163, samples.avs(-50), id="AVS"),
    ],
)
def test_older_headers_give_the_signal_too(tmp_path, container, link_type, header):
    packet = header + ad_hoc_frame(MAC_A, udp_body(heartbeat(3)))
    assert [m[1:3] for m in read(tmp_path, pcap([packet], container, link_type))] == [("3", -50)]


def test_a_whole_datagram_gets_its_tag_and_one_cut_short_gets_none(tmp_path):
    payload = heartbeat(3) * 2
    frame = ad_hoc_frame(MAC_A, udp_body(payload))
    found = measured(tmp_path, frame + b"FCS!", frame[:-5])
    assert [(m.identity, m.tag) for m in found] == [("3", tag_of(payload)), ("3", None)]


@pytest.mark.parametrize("dialect", [samples.mavlink1, samples.mavlink2], ids=["1", "2"])
def test_the_packet_number_is_the_time_in_the_senders_position(tmp_path, dialect):
    position = dialect.MAVLink_global_position_int_message(70_001, *range(8))
    payload = heartbeat(3) + position.pack(dialect.MAVLink(None, 3, 1)) + heartbeat(4)
    found = measured(tmp_path, ad_hoc_frame(MAC_A, udp_body(payload)))
    assert [(m.identity, m.packet) for m in found] == [("3", 70_001), ("4", None)]


@pytest.mark.parametrize("mesh", [False, True])
def test_each_datagram_of_an_aggregate_keeps_its_system_id(tmp_path, mesh):
    payloads = [heartbeat(3), heartbeat(4) * 2, heartbeat(5), heartbeat(6)]
    bodies = [udp_body(payload, ipv6=k == 1) for k, payload in enumerate(payloads)]
    frame = aggregate(MAC_A, bodies, [MAC_A, MAC_A, MAC_B, MAC_A], mesh) + b"FCS!"
    assert [(m.identity, m.tag) for m in measured(tmp_path, frame)] == [
        ("3", tag_of(payloads[0])),
        ("4", tag_of(payloads[1])),
        ("6", tag_of(payloads[3])),
    ]


def test_other_traffic_in_an_aggregate_is_stepped_over(tmp_path):
    arp = b"\xaa\xaa\3\0\0\0\x08\x06" + bytes(29)
    assert measured(tmp_path, aggregate(MAC_A, [arp, udp_body(heartbeat(3))]))[0].identity == "3"


def test_a_retry_counts_only_if_the_first_try_was_missed(tmp_path):
    def sent(system_id, flags):
        return ad_hoc_frame(MAC_A, udp_body(heartbeat(system_id)), flags)

    frames = [sent(3, 0), sent(4, RETRY), sent(3, RETRY), sent(4, RETRY), sent(5, RETRY)]
    assert [m.identity for m in measured(tmp_path, *frames)] == list("345")


def test_a_frame_from_the_zero_address_has_no_sender(tmp_path):
    frames = samples.beacon("00:00:00:00:00:00"), samples.beacon(MAC_A)
    assert [m.identity for m in measured(tmp_path, *frames)] == [MAC_A]


@pytest.mark.parametrize(
    ("chanspec", "places", "lowest", "highest"),
    [(0x1006, 64, 38, 26), (0xD926, 128, 6, 58), (0xE02A, 256, 134, 186), (0xE29B, 256, 6, 58)],
)
def test_nexmon_gives_the_primary_channels_subcarriers(tmp_path, chanspec, places, lowest, highest):
    packet = nexmon_packet(chanspec=chanspec, places=places)
    (found,) = read(tmp_path, pcap([packet], linktype=1))
    assert (found.identity, found.rssi_dbm, len(found.csi)) == (MAC_A, -58, 48)
    assert (found.csi[0], found.csi[-1]) == (5 * lowest, 5 * highest)


def test_nexmon_keeps_to_one_chain_and_skips_acknowledgements(tmp_path):
    old, ack = nexmon_packet(b"\x11" * 4), nexmon_packet(b"\x11\x11\xc6\xd4")
    packets = [nexmon_packet(), nexmon_packet(chain=8), ack, old]
    assert [m.rssi_dbm for m in read(tmp_path, pcap(packets, linktype=1))] == [-58, None]


def test_nexmon_is_read_from_a_capture_on_any_interface(tmp_path):
    ethernet = nexmon_packet()
    expected = read(tmp_path, pcap([ethernet], linktype=1))
    assert read(tmp_path, pcap([bytes(2) + ethernet], linktype=113)) == expected
    assert read(tmp_path, pcap([b"\x08\0" + bytes(18) + ethernet[14:]], linktype=276)) == expected


@pytest.mark.parametrize(
    "content",
    [
        pcap([on_air(3)] * 2),
        samples.wsr_record(3, 4),
        "time_s,identity,score\n0,a,1".encode("utf-16"),
    ],
    ids=["pcap", "wsr", "csv"],
)
def test_a_gzipped_file_reads_as_the_file_does(tmp_path, content):
    in_two_members = gzip.compress(content[:1]) + gzip.compress(content[1:])
    expected = read(tmp_path, content)
    assert read(tmp_path, gzip.compress(content)) == read(tmp_path, in_two_members) == expected


def test_a_gzip_that_lost_power_gives_what_it_holds(tmp_path):
    packed = gzip.compress(pcap([on_air(3)] * 500))
    recording = Recording(saved(tmp_path, packed[: len(packed) // 2]))
    assert 150 < len(list(recording)) < 500
    assert "gzip data is cut short" in recording.first_problem


def test_a_damaged_gzip_is_refused(tmp_path):
    packed = gzip.compress(pcap([on_air(3)] * 5))
    for damaged in (packed[:10] + b"\xff" + packed[11:], packed[:-8] + bytes(8)):
        with pytest.raises(InputError, match="gzip data is damaged"):
            read(tmp_path, damaged)
