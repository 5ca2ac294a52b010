import contextlib
import random

from onboard.link.extension import MAX_RECORDS_BYTES
from onboard.link.records.readiness import (
    Problem,
    Readiness,
    Start,
    decode_readiness,
    encode_readiness,
    updated,
)
from onboard.link.telemetry import MalformedError

PROBLEMS = (
    Problem("position", "wait", "no global position yet; GNSS needs open sky"),
    Problem("autopilot", "fix", "PX4's MAV_SYS_ID is 7; make it equal system_id, 1"),
    Problem("autopilot", "fix", "the autopilot is not PX4"),
)


def heard(readiness, turn=0):
    return decode_readiness(encode_readiness(readiness, turn)[2:])


def test_one_record_names_every_problem_and_a_turn_of_them_gives_all_the_words():
    sent, known = Readiness(Start.OPERATOR, PROBLEMS, b"\1\2\0\0"), None
    assert [p[:2] for p in heard(sent).problems] == [p[:2] for p in PROBLEMS]
    for turn in range(5, 8):
        known = updated(known, heard(sent, turn))
    assert known == sent


def test_a_problem_that_is_over_goes_at_once():
    known = Readiness(Start.PILOT, PROBLEMS)
    fewer = Readiness(Start.PILOT, PROBLEMS[1:])
    assert updated(known, heard(fewer)) == fewer
    assert updated(known, heard(Readiness(Start.PILOT, ()))).problems == ()


def test_long_words_are_cut_to_fit_and_control_characters_do_not_arrive():
    many = Readiness(Start.AUTO, (Problem("n" * 40, "fix", "\x1b[2J" + "é" * 300),) * 20, bytes(32))
    assert len(encode_readiness(many)) <= MAX_RECORDS_BYTES
    message = heard(many).problems[0].message
    assert message.startswith(" [2Jé")
    assert message.endswith("é...")


def test_a_damaged_record_is_read_or_called_malformed():
    rng, body = random.Random(1), encode_readiness(Readiness(Start.AUTO, PROBLEMS))[2:]
    for _ in range(2000):
        damaged = bytearray(body[: rng.randrange(1, len(body) + 1)])
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        with contextlib.suppress(MalformedError):
            assert decode_readiness(bytes(damaged)).start.words
