import numpy as np
import pytest

from onboard.link.records.evidence import Doubt, Reason, decode_evidence, encode_evidence
from onboard.link.records.signals import Signals, check_signals, decode_signals, encode_signals
from onboard.link.telemetry import MalformedError


def test_a_long_excerpt_is_split_into_records_that_can_each_be_read_alone():
    rng = np.random.default_rng(0)
    ids = np.arange(226, 256).repeat(10)
    signals = Signals(ids, rng.integers(0, 511, 300), rng.integers(-110, 17, 300))
    bodies = [record[2:] for record in encode_signals(signals)]
    assert len(bodies) == 3
    assert max(map(len, bodies)) <= 245
    parts = [decode_signals([body])[0] for body in bodies]
    assert np.array_equal(np.hstack(parts), signals)


def test_a_level_beyond_the_scale_is_held_to_it():
    (record,) = encode_signals(Signals(*np.array([[3, 3], [1, 2], [-150, 30]])))
    assert decode_signals([record[2:]])[0].dbm.tolist() == [-110, 16]


@pytest.mark.parametrize("body", [b"", b"\xff\x01\x00", b"\x00\x01"])
def test_a_body_that_is_cut_short_or_names_nobody_is_refused(body):
    with pytest.raises(MalformedError):
        check_signals(body)


def test_evidence_skips_a_reason_from_a_later_release_and_refuses_a_short_body():
    doubt = Doubt(20, Reason.SAME_RADIO, 7, 8, 10)
    body = encode_evidence([doubt, Doubt(21, 99)])[2:]
    assert decode_evidence(body) == [doubt]
    assert doubt.describe() == "shares a radio with 7: 8 of 10 receivers agree"
    with pytest.raises(MalformedError):
        decode_evidence(body[:-1])
