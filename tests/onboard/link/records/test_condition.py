import math

import pytest

from onboard.link.records.condition import Condition, Quality, decode_condition, encode_condition
from onboard.link.telemetry import MalformedError


@pytest.mark.parametrize(
    "condition",
    [Condition(), Condition(Quality.FAILING, 3, 11, 0.9, 1.78, 42.5, (-3.5, 0.2), True, False)],
)
def test_a_condition_survives_the_wire_and_a_later_releases_extra_bytes(condition):
    assert decode_condition(encode_condition(condition)[2:] + b"more") == condition


def test_what_does_not_fit_is_clipped_and_what_is_no_number_is_unknown():
    wild = Condition(Quality.LOST, 3, 999, 1e9, math.nan, -5, (1e9, -1e9))
    assert decode_condition(encode_condition(wild)[2:])[2:7] == (
        *(254, 655.34, None, 0),
        (3276.7, -3276.7),
    )


@pytest.mark.parametrize("body", [b"", bytes(14), b"\x03" + bytes(14)])
def test_a_malformed_condition_is_refused(body):
    with pytest.raises(MalformedError):
        decode_condition(body)
