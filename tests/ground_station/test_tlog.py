import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v10 import ardupilotmega

from ground_station.logs.tlog import TlogReader, TlogWriter
from onboard.errors import InputError
from tests.ground_station.air import UNIX_S, Voice, stamped

FRAMES = [frame for step in range(6) for frame in Voice(1, key=b"k" * 32).frames(step)]
RECORDS = [stamped(UNIX_S, frame) for frame in FRAMES]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "any.tlog"

    def frames_in(content):
        path.write_bytes(content)
        log = TlogReader(path)
        found = [entry.frame for entry in log.records()]
        log.close()
        return log.header, found

    return frames_in


def test_the_header_names_the_fleet_and_the_extension_type(tmp_path, read):
    writer = TlogWriter(tmp_path / "a.tlog", UNIX_S, [1, 2, 200], 40000)
    writer.write(UNIX_S, FRAMES)
    header, found = read((tmp_path / "a.tlog").read_bytes())
    writer.close()
    assert header == ({1, 2, 200}, 40000)
    assert found[1:] == FRAMES


def test_a_version_1_header_still_opens(read):
    written = bytes.fromhex(
        "0006474846203ffffd16000000ffbef8000056c0000000010f070d010000000e0006474846203fffa41c"
    )
    assert read(written)[0] == ({1, 2, 3}, 49238)


def test_a_reader_outlives_the_overwriting_of_its_log(tmp_path):
    (tmp_path / "a.tlog").write_bytes(b"".join(RECORDS))
    log = TlogReader(tmp_path / "a.tlog")
    TlogWriter(tmp_path / "a.tlog", UNIX_S, [1]).close()
    assert [entry.frame for entry in log.records()] == FRAMES


def test_a_header_that_another_station_heard_on_the_air_does_not_count(tmp_path, read):
    TlogWriter(tmp_path / "a.tlog", UNIX_S, [66]).close()
    genuine = (tmp_path / "a.tlog").read_bytes()
    assert read(stamped(UNIX_S, genuine[8:]))[0] is None
    assert read(RECORDS[0] + genuine)[0] is None


@given(st.integers(1, len(RECORDS) - 1), st.integers(0, 25), st.sampled_from([b"", b"\0" * 500]))
def test_a_torn_tail_loses_only_the_torn_record(read, whole, kept, padding):
    assert read(b"".join(RECORDS[:whole]) + RECORDS[whole][:kept] + padding)[1] == FRAMES[:whole]


@given(st.integers(0, len(RECORDS)), st.binary(max_size=60))
def test_reading_resumes_after_damage(read, place, junk):
    _, found = read(b"".join([*RECORDS[:place], junk, *RECORDS[place:]]))
    assert [frame for frame in found if frame in FRAMES] == FRAMES


def test_mavlink_1_and_other_dialects_are_stepped_over(read):
    mav = ardupilotmega.MAVLink(None, 7)
    others = [mav.attitude_encode(1, 0, 0, 0, 0, 0, 0), mav.meminfo_encode(1, 2)]
    expected = [FRAMES[0], *(message.pack(mav) for message in others), FRAMES[1]]
    assert read(b"".join(stamped(UNIX_S, frame) for frame in expected))[1] == expected


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"time_s,id\n" * 9, "no MAVLink")])
def test_a_file_that_is_no_log_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        b"".join(FRAMES),
        b"".join(FRAMES)[7:-3],
        b"".join(record[7::-1] + record[8:] for record in [stamped(UNIX_S + 1e-4, FRAMES[0])] * 5),
    ],
    ids=["raw", "raw and torn", "little-endian"],
)
def test_a_stream_without_stamps_is_refused(read, content):
    with pytest.raises(InputError, match="has no timestamps"):
        read(content)


FULL_DISK = """
import resource, sys
from pathlib import Path
from ground_station.live.recorder import Recorder

def room(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

frame = bytes.fromhex(sys.argv[2])
room(10)
recorder = Recorder(Path(sys.argv[1]), 1.7e9, frozenset([4]), 49238)
for time_s, size in enumerate([10, 200, 200, 200, 10_000]):
    room(size)
    recorder.write(10 * time_s, 1.7e9, [frame, frame])
    print(len(recorder.alarms(10 * time_s)), end="")
recorder.close()
"""


def test_a_full_disk_raises_an_alarm_and_leaves_only_whole_records(tmp_path):
    path = tmp_path / "a.tlog"
    command = [sys.executable, "-c", FULL_DISK, path, FRAMES[0].hex()]
    assert subprocess.check_output(command, text=True) == "10110"
    log = TlogReader(path)
    entries = list(log.records())
    assert log.header.fleet == {4}
    assert [entry.frame for entry in entries[1:]] == [FRAMES[0]] * 4
    assert sum(8 + len(entry.frame) for entry in entries) == log.size_bytes
