"""Coverage-guided fuzzing of every decoder. See docs/contributing.md; pytest does not run it."""

import contextlib
import json
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

import atheris

# Atheris keeps the result of every comparison that it traces, so modules that compare whole
# arrays would fill the memory. They still run, but do not guide the search.
ARITHMETIC = ["ballots", "history", "picture", "topology", "verdict"]
UNTRACED = [
    "onboard.trust",
    "ground_station.views.page",
    "onboard.graph.connectivity",
    *(f"ground_station.assessment.{n}" for n in ARITHMETIC),
]

with atheris.instrument_imports(include=["onboard", "ground_station"], exclude=UNTRACED):
    from ground_station.logs.report import review

    from ground_station.beacon.fixes import MavlinkFixes, NmeaFixes
    from ground_station.logs.tlog import TlogReader, TlogWriter
    from onboard.errors import InputError
    from onboard.host.flight_log import LogReader
    from onboard.host.identity import memory_from_json
    from onboard.host.installation import load_vehicle
    from onboard.host.keys import read_own_key
    from onboard.link import extension, frames
    from onboard.sensing.recording import Recording
    from tests.fleet import UNIX_S, Fleet, ProvenVoice, Voice, own_key

SCRATCH = Path(tempfile.mkdtemp(prefix="crowdvet-fuzz-")) / "input"
MESSAGES = (frames.POSITION, frames.FOLLOW_TARGET, frames.EXTENSION, frames.HEARTBEAT)
FLEET = Fleet(target={"system_id": 200}, trust={"defence": "none"}).engage()
TARGET, NEIGHBOUR = Voice(FLEET, 200), Voice(FLEET, 2)
PROVEN = ProvenVoice(FLEET, 3, own_key(3))


def any_record(data):
    return bytes([data[0] % 20, len(data[1:240])]) + data[1:240]


def sound_frame(data):
    """The fuzzer cannot guess checksums, so its bytes get a correct frame around them."""
    writer = frames.FrameWriter((1, 2, 3, 200)[data[0] % 4])
    if data[0] & 16 and data[1:]:
        return writer.pack(frames.EXTENSION, extension.pack_records([any_record(data[1:])])[0], 0)
    return writer.pack(MESSAGES[data[0] >> 2 & 3], data[1:255], 0)


def agent(data):
    TARGET.say((0, 0, 0))
    NEIGHBOUR.say((3, 0, -15))
    # Nor can it guess a signature, so a trusted drone with a key says its bytes too.
    pieces = list(filter(None, data.split(b"\xaa\x55")))
    PROVEN.say((-3, 0, -15), records=list(map(any_record, pieces[:8])))
    FLEET.first.datagrams += [data, *frames.StreamSplitter(lambda: None).feed(data)]
    FLEET.first.datagrams += map(sound_frame, pieces)
    setpoint = FLEET.run(0.05).first.out.setpoint_ned_mps
    assert setpoint is None or math.hypot(*setpoint[:2]) <= 4.5 + 1e-9
    FLEET.first.agent.graph()
    FLEET.first.acks.clear()


def reading(read):
    def target(data):
        SCRATCH.write_bytes(data)
        with contextlib.suppress(InputError):
            read(SCRATCH)

    return target


def report(path):
    with contextlib.closing(TlogReader(path)) as log:
        review(log, frozenset({1, 2, 3}), None)


def station(data):
    with contextlib.closing(TlogWriter(SCRATCH, UNIX_S, [1, 2, 3])) as log:
        for number, piece in enumerate(filter(None, data.split(b"\xaa\x55")[:12])):
            log.write(UNIX_S + number / 10, [sound_frame(piece)])
    report(SCRATCH)


def beacon(data):
    for reader in (MavlinkFixes(None, Counter()), NmeaFixes(Counter())):
        assert all(fix.is_possible() for fix in reader.feed(data))


def memory(data):
    with contextlib.suppress(ValueError, RecursionError):
        memory_from_json(json.loads(data))


TARGETS = [
    agent,
    station,
    reading(report),
    reading(load_vehicle),
    reading(lambda path: list(LogReader(path))),
    reading(lambda path: list(Recording(path))),
    reading(read_own_key),
    beacon,
    memory,
]


def fuzz_one(data):
    if data:
        TARGETS[data[0] % len(TARGETS)](data[1:])


if __name__ == "__main__":
    atheris.Setup(sys.argv, fuzz_one)
    atheris.Fuzz()
