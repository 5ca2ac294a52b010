import pytest
from pymavlink.dialects.v20 import common as mavlink

from onboard.link import frames, signing
from onboard.link.frames import FrameReader, FrameWriter
from onboard.link.signing import Verifier
from tests.fleet import FLEET_KEY, UNIX_S


def signed(unix_s, key=FLEET_KEY, payload=b"\1"):
    return FrameWriter(2, key).pack(frames.HEARTBEAT, payload, unix_s)


def accepted(reader, frame, unix_s=UNIX_S):
    return bool(list(reader.read([frame], unix_s)))


@pytest.fixture
def reader():
    return FrameReader(Verifier(FLEET_KEY))


def plain_pymavlink(unix_s):
    link = mavlink.MAVLink(None, 7, 1)
    link.signing.secret_key, link.signing.sign_outgoing = FLEET_KEY, True
    link.signing.timestamp = int((unix_s - 1_420_070_400) * 1e5)
    return link


def test_pymavlink_verifies_our_signatures():
    link, writer = plain_pymavlink(UNIX_S), FrameWriter(2, FLEET_KEY)
    for _ in range(3):
        (message,) = link.parse_buffer(writer.pack(frames.HEARTBEAT, b"\1", UNIX_S))
        assert message.get_signed()
    with pytest.raises(mavlink.MAVError, match="signature"):
        link.parse_buffer(signed(UNIX_S + 1, key=bytes(32)))


def test_we_verify_pymavlink_although_its_clock_moves_only_when_it_sends(reader):
    link = plain_pymavlink(UNIX_S - 20)
    for second in range(200):
        frame = link.heartbeat_encode(2, 12, 0, 0, 3).pack(link)
        assert accepted(reader, frame, UNIX_S + second)
        assert not accepted(reader, frame, UNIX_S + second)


@pytest.mark.parametrize(
    ("key", "ahead_s", "counted"),
    [
        (bytes(32), 1e6, {"bad signature": 100}),
        (FLEET_KEY, 1e6, {"future timestamp": 100}),
        (FLEET_KEY, 4, {}),
    ],
    ids=["outsider", "insider", "insider within the clock tolerance"],
)
def test_a_forged_future_timestamp_does_not_lock_out_the_real_sender(reader, key, ahead_s, counted):
    for step in range(100):
        now_s = UNIX_S + step / 10
        accepted(reader, signed(now_s + ahead_s, key, b"forged"), now_s)
        assert accepted(reader, signed(now_s - 0.1), now_s)
    assert reader.dropped == counted


def test_a_frame_is_accepted_once_however_late_its_copy_comes(reader):
    first = signed(UNIX_S)
    assert accepted(reader, first)
    for second in range(1, 90):
        assert accepted(reader, signed(UNIX_S + second), UNIX_S + second)
        assert not accepted(reader, first, UNIX_S + second)


def test_reordered_frames_are_accepted(reader):
    assert accepted(reader, signed(UNIX_S))
    assert accepted(reader, signed(UNIX_S - 0.5))


def test_a_fast_sender_whose_clock_is_a_second_ahead_loses_nothing(reader):
    writer = FrameWriter(2, FLEET_KEY)
    for step in range(2000):
        now_s = UNIX_S + step / 205
        assert accepted(reader, writer.pack(frames.HEARTBEAT, b"\1", now_s + 1), now_s)


def test_an_unsigned_frame_is_refused(reader):
    assert not accepted(reader, signed(UNIX_S, key=None))
    assert reader.dropped == {"unsigned": 1}


def test_a_reboot_reopens_no_replay():
    rebooted = FrameReader(Verifier(FLEET_KEY, last_run_unix_s=UNIX_S))
    assert not accepted(rebooted, signed(UNIX_S - 1), UNIX_S + 20)
    assert accepted(rebooted, signed(UNIX_S + 20), UNIX_S + 20)


def test_without_a_saved_clock_old_frames_are_still_refused(reader):
    assert not accepted(reader, signed(UNIX_S - 61))


def test_both_ends_recover_when_gnss_sets_a_wrong_clock_back(reader):
    writer = FrameWriter(2, FLEET_KEY)
    for unix_s in (UNIX_S + 1e6, UNIX_S + 1e6 + 9, UNIX_S):
        accepted(reader, writer.pack(frames.HEARTBEAT, b"\1", unix_s), unix_s)
    assert accepted(reader, writer.pack(frames.HEARTBEAT, b"\1", UNIX_S + 1), UNIX_S + 1)


def test_frames_that_we_missed_cannot_be_played_to_us_the_next_day(reader):
    assert accepted(reader, signed(UNIX_S))
    assert not accepted(reader, signed(UNIX_S + 1), UNIX_S + 86_400)


def test_a_sender_that_falls_silent_leaves_nothing_in_memory():
    verifier = Verifier(FLEET_KEY)
    reader = FrameReader(verifier)
    flood = [signed(UNIX_S + 4, payload=b"%d" % number) for number in range(2000)]
    assert len(list(reader.read(flood, UNIX_S))) == 2000
    assert accepted(reader, signed(UNIX_S - 0.1))
    for step in range(440):
        verifier.set_clock(UNIX_S + step / 20)
    assert not any(verifier._recent)


def test_a_sender_whose_clock_moves_only_when_it_sends_is_heard_after_a_gap():
    reader = FrameReader(Verifier(FLEET_KEY))
    for number, now_s in enumerate([*range(70), 77, 200]):
        assert accepted(reader, signed(UNIX_S + number / 1e4), UNIX_S + now_s)
    assert not accepted(reader, signed(UNIX_S + 5 / 1e4), UNIX_S + 201)


def test_frames_beyond_the_cap_pass_unremembered_until_a_sweep_makes_room(reader, monkeypatch):
    monkeypatch.setattr(signing, "_MAX_REMEMBERED", 3)
    flood = [signed(UNIX_S, payload=b"%d" % number) for number in range(5)]
    assert all(accepted(reader, frame) for frame in flood)
    assert [accepted(reader, frame) for frame in flood] == [False, False, False, True, True]
    later = signed(UNIX_S + 20)
    assert [accepted(reader, later, UNIX_S + 20) for _ in range(2)] == [True, False]
    assert not any(accepted(reader, frame, UNIX_S + 20) for frame in flood)
