import pytest
from scipy.stats import binom

from onboard.errors import InputError
from onboard.trust import (
    convergence_range_m,
    recovery_window_s,
    single_observer_rounds,
    theorem_rounds,
    worst_case_rounds,
)

FIRST_COLUMN = {"legitimate": 10, "robots": 115, "tau": 5, "max_degree": 10, "epsilon": 1 / 3}


def test_the_round_bounds_for_the_first_column_of_table_i():
    assert theorem_rounds(**FIRST_COLUMN, delta=0.5) == 55
    assert worst_case_rounds(115, 1 / 3) == 1250


@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 0.01), (1 / 3, 0.2), (0.25, 1e-6)])
def test_the_single_observer_bound_holds_and_is_within_a_factor_of_five(epsilon, delta):
    def error(rounds):
        return binom.cdf(rounds // 2, rounds, 0.5 + epsilon)

    rounds = single_observer_rounds(epsilon, delta)
    assert error(rounds) <= delta < error(rounds // 5 & ~1)


def test_the_papers_flock_has_a_range_of_one_and_a_half_metres_and_an_eighth_of_a_second():
    assert convergence_range_m(4.5, 3) == 1.5
    assert recovery_window_s(4.5, 2, 3) == pytest.approx(0.128, abs=5e-4)
    assert recovery_window_s(4.5, 2, 3, feed_forward=True) == pytest.approx(1.5 / 6.5)
    assert recovery_window_s(4.5, 5, 3, feed_forward=True) == 0


@pytest.mark.parametrize("bad", [{"tau": 0}, {"epsilon": 0}, {"epsilon": 0.6}, {"delta": 1}])
def test_a_bound_outside_its_assumptions_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        theorem_rounds(**FIRST_COLUMN | {"delta": 0.5} | bad)
