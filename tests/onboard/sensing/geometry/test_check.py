from collections import Counter

import numpy as np
import pytest

from onboard.link.extension import Kind
from onboard.link.records.ranges import FalsePosition, Range, encode_located, encode_ranges
from onboard.sensing import SensingSettings
from onboard.sensing.geometry.check import PositionCheck
from tests.onboard.sensing.geometry.fleet import accused, colluding, modelled, recorded, watch
from tests.onboard.sensing.samples import capture


@pytest.mark.parametrize("seed", range(4))
def test_a_sliding_claim_is_caught_and_located_though_two_witnesses_lie(seed):
    way = 0.4 * np.array([np.cos(seed), np.sin(seed), 0])
    rounds = watch(modelled(seed, 11), lambda t: {7: way * max(t - 3, 0)}, colluding)
    for time_s, true_m, check in rounds:
        assert accused(check) <= {7}
        if time_s > 3 + 3 / 0.4:
            assert accused(check) == {7}
            assert np.linalg.norm(check.located[7].position_ned_m - true_m[6]) < 1.5


def test_a_claim_that_is_true_now_and_then_stays_rejected_until_it_is_true_for_good():
    def lies(time_s):
        return {4: (0, 5, 0)} if time_s < 6 and time_s % 1 < 0.3 else {}

    found = {time_s: accused(check) for time_s, _, check in watch(modelled(0, 11), lies)}
    assert all(found[t] == {4} for t in found if 3 < t < 6)
    assert not found[10.5]


def test_a_drone_whose_own_position_is_false_accuses_no_neighbour():
    for _, _, check in watch(modelled(0, 8), lambda t: {1: (t, 0, 0)}):
        assert accused(check) <= {1}


@pytest.mark.parametrize(("accusers", "believed"), [(3, False), (4, True)])
def test_it_takes_most_neighbours_to_tell_a_drone_that_its_position_is_false(accusers, believed):
    dropped, place = Counter(), FalsePosition((4.0, -2.5, 0.0), 1.0)
    check = PositionCheck(1, SensingSettings(), 0.5, dropped)
    records = {
        Kind.RANGES: [(k, encode_ranges({1: Range(5, 0)})[2:]) for k in range(2, 12)],
        Kind.LOCATED: [(k, encode_located({1: place})[2:]) for k in range(8 - accusers, 12)],
    }
    records[Kind.LOCATED].append((2, b"\x05damaged"))
    check.step(0, frozenset(range(2, 8)), None, None, records)
    assert check.own_position_false == (place if believed else None)
    assert dropped == {"malformed extension": 1}


def test_a_lie_added_to_real_robots_positions_is_caught():
    rounds = recorded(capture("uwb-robots/moving.csv"), first=1)
    for time_s, _, check in watch(rounds, lambda t: {3: (5, 0, 0)} if t > 10 else {}):
        assert accused(check) <= ({3} if time_s > 10 else set())
        assert time_s < 11 or 3 in check.located
        if time_s > 16:
            break
