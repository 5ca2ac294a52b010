"""The flock's one pace, and each position's true age."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.base.geo import ZERO
from onboard.control.age import PeerClock
from onboard.control.pace import Ballot, Pace, median
from onboard.flight.spacing import TOLERANCE_M, Spacing, safe_speed_mps, top_speed_mps, unseen_m
from onboard.link.records.pace import PaceReport, decode_pace, encode_pace
from onboard.link.records.status import Trouble
from onboard.link.telemetry import MalformedError
from tests.fleet import settings_for

velocities = st.tuples(*[st.floats(-300, 300)] * 3)


@given(velocities, st.lists(velocities, max_size=6))
def test_a_minority_cannot_set_the_pace(honest, lies):
    assert median([honest] * (len(lies) + 1) + lies) == honest


@given(velocities, velocities)
def test_one_of_two_can_only_slow_the_other(own, lie):
    for agreed, wanted in zip(median([own, lie]), own, strict=True):
        assert min(wanted, 0) <= agreed <= max(wanted, 0)


def test_a_drone_that_missed_the_order_to_hold_brakes_with_the_others():
    cruise = (8.0, 0.0, 0.0)
    told, untold = Pace(2.5, 0.05, cruise), Pace(2.5, 0.05, cruise)
    for _ in range(70):
        untold.step([cruise], [Ballot(ZERO, told.velocity_ned_mps, 0.05)] * 2)
        told.step([ZERO], [])
        assert untold.velocity_ned_mps == pytest.approx(told.velocity_ned_mps)
    assert untold.velocity_ned_mps == ZERO


@given(st.floats(-1e6, 1e6), st.floats(0, 0.6), st.lists(st.floats(0, 2), max_size=20))
def test_echoes_give_the_age_of_each_packet_whatever_the_clocks(offset_s, delay_s, holds_s):
    ours, theirs = PeerClock(), PeerClock()
    ours.late_s(delay_s, offset_s)
    theirs.late_s(offset_s + delay_s, 0.0)
    _, echoes_s = decode_pace(encode_pace(PaceReport(ZERO, None), {1: theirs.lead_s})[2:])
    ours.echoed(echoes_s[1])
    assert ours.delay_s == pytest.approx(delay_s, abs=0.002)
    for k, held_s in enumerate(holds_s, 1):
        late_s = ours.late_s(0.05 * k + delay_s + held_s, offset_s + 0.05 * k)
        assert late_s == pytest.approx(held_s, abs=0.005)


@given(st.binary(max_size=40))
def test_any_bytes_are_a_pace_or_malformed(body):
    try:
        report, _ = decode_pace(body)
    except MalformedError:
        return
    assert all(map(math.isfinite, report.pace_ned_mps))


@given(st.floats(0, 2))
def test_the_safe_speed_uses_up_the_tolerance_and_no_more(delay_s):
    speed_mps = safe_speed_mps(settings_for(), delay_s)
    assert unseen_m(speed_mps, delay_s, 0.05) == pytest.approx(TOLERANCE_M)


@pytest.mark.parametrize("widen", [True, False])
def test_on_a_late_link_the_flock_widens_or_else_slows_and_says_why(widen):
    settings = settings_for(flock={"widen": widen}, limits={"speed_mps": 11})
    spacing = Spacing(settings)
    spacing.update(0.02, 8, 0.05, flying=True)
    assert (spacing.flock.separation_m, spacing.troubles) == (2.5, Trouble(0))
    for _ in range(100):
        spacing.update(0.02, 8, 0.4, flying=True)
    assert spacing.troubles == Trouble.LINK_LATE
    assert (spacing.flock.separation_m > 3, top_speed_mps(settings, 0.4) > 8) == (widen, widen)
