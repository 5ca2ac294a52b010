import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink

from onboard.link import frames, telemetry
from onboard.link.frames import FrameReader, FrameWriter, StreamSplitter
from onboard.link.signing import Verifier
from onboard.link.telemetry import Fix, MalformedError
from tests.fleet import FLEET_KEY, UNIX_S

FIX = Fix(12.5, 47.4, 8.5, 415.0, (1.5, -2.0, 0.25))


def position_frame(sender=3, clock_s=12.5):
    payload = telemetry.encode_position(FIX._replace(clock_s=clock_s), 15.0, 90.0)
    return FrameWriter(sender).pack(frames.POSITION, payload, 0)


def test_pymavlink_reads_our_frames():
    (message,) = mavlink.MAVLink(None).parse_buffer(position_frame())
    assert (message.get_type(), message.get_srcSystem()) == ("GLOBAL_POSITION_INT", 3)
    assert (message.lat, message.alt, message.vy, message.hdg) == (474_000_000, 415_000, -200, 9000)


def test_we_read_pymavlinks_frames_with_their_zeros_trimmed():
    message = mavlink.MAVLink_global_position_int_message(5000, 474_000_000, 85_000_000, *[0] * 6)
    ((sender, _, payload, _),) = FrameReader().read([message.pack(mavlink.MAVLink(None, 9))], 0)
    assert sender == 9
    assert telemetry.decode_position(payload) == Fix(5.0, 47.4, 8.5, 0.0, (0, 0, 0))


def _mavlink_1():
    message = mavlink.MAVLink_heartbeat_message(2, 12, 0, 0, 3, 3)
    return message.pack(mavlink.MAVLink(None, 4), force_mavlink1=True)


@pytest.mark.parametrize(
    ("cause", "bad"),
    [
        ("garbage", b"hello"),
        ("MAVLink 1", _mavlink_1()),
        ("unused message", mavlink.MAVLink_ping_message(1, 2, 3, 4).pack(mavlink.MAVLink(None, 4))),
        ("unused message", b"\xfd\x01\0\0\0\4\1\x21\x43\x65" + bytes(3)),
        ("bad checksum", position_frame()[:-1] + b"?"),
        ("no sender", position_frame(sender=0)),
    ],
)
def test_a_bad_frame_is_counted_and_the_next_is_still_read(cause, bad):
    reader = FrameReader()
    assert [frame[3] for frame in reader.read([bad + position_frame()], 0)] == [position_frame()]
    assert reader.dropped == {cause: 1}


def test_every_truncation_is_counted():
    reader, whole = FrameReader(), position_frame()
    assert not list(reader.read([whole[:size] for size in range(1, len(whole))], 0))
    assert reader.dropped == {"truncated": len(whole) - 1}


def test_a_flood_is_cut_to_size_and_spares_vetted_senders():
    flood = [position_frame(100 + n % 150, n) for n in range(20_000)]
    dropped = Counter()
    kept = FrameReader().within_budget([position_frame(2), *flood], {2}, dropped)
    assert position_frame(2) in kept
    assert sum(map(len, kept)) < 100_000
    assert dropped["flood"] == 20_001 - len(kept)


@pytest.mark.parametrize("kind", ["copies", "replays", "forgeries"])
def test_a_keyless_flood_under_a_vetted_id_does_not_crowd_out_the_real_frame(kind):
    def signed(key, number):
        return FrameWriter(2, key).pack(frames.HEARTBEAT, str(number).encode(), UNIX_S)

    reader, real = FrameReader(Verifier(FLEET_KEY)), signed(FLEET_KEY, "real")
    old = [signed(FLEET_KEY, number) for number in range(300)]
    assert len(list(reader.read(old, UNIX_S))) == 300
    heads = {"copies": [real] * 300, "replays": old}.get(kind)
    heads = heads or [signed(bytes(32), number) for number in range(300)]
    flood = [head + bytes([1 + n % 200]) * 1400 for n, head in enumerate(heads)]
    assert [frame[3] for frame in reader.read([real, *flood], UNIX_S, {2})] == [real]


@given(st.lists(st.binary(max_size=30), min_size=1, max_size=6), st.integers(1, 50))
def test_a_serial_stream_gives_up_its_frames_through_any_noise_and_chunking(noises, chunk):
    sent = [position_frame(clock_s=n) for n in range(len(noises))]
    stream = b"".join(n + frame for n, frame in zip(noises, sent, strict=True)) + bytes(300)
    splitter = StreamSplitter(lambda: None)
    chunks = (stream[start : start + chunk] for start in range(0, len(stream), chunk))
    assert [frame for data in chunks for frame in splitter.feed(data)] == sent


def test_random_bytes_are_never_taken_for_frames():
    rng, reader = random.Random(1), FrameReader()
    assert not list(reader.read([b"\xfd" + rng.randbytes(200) for _ in range(300)], 0))
    assert reader.dropped.total() >= 300


@pytest.mark.parametrize(
    "change",
    [
        {"latitude_deg": 0, "longitude_deg": 0},
        {"latitude_deg": 91},
        {"altitude_m": float("inf")},
        {"altitude_m": 1e6},
        {"velocity_ned_mps": (float("inf"), 0, 0)},
        {"velocity_ned_mps": (300, 0, 0)},
    ],
)
def test_an_impossible_position_is_refused(change):
    with pytest.raises(MalformedError, match="impossible position"):
        telemetry.decode_follow_target(telemetry.encode_follow_target(FIX._replace(**change)))
