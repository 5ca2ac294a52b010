from typing import get_args

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom, binomtest, ttest_1samp

from onboard.graph import robustness, vertex_connectivity
from onboard.trust import baseline, crowd_vetting, find_spoofed_robots
from sitl.attacks.lies import false_vector
from sitl.scenario.attack import Lie
from sitl.studies import estimates, trials
from sitl.studies.graphs import example_graph
from sitl.studies.network import Network
from sitl.studies.pool import Pool
from sitl.studies.rounds import fewest_rounds, tally
from sitl.studies.trials import Setting, all_right, draw_evidence
from sitl.studies.vetting import bound_for

FIRST_COLUMN = Network(10, 5, 100)
RING = Network(12, 2, 8, reach=2)


def rounds_for(network, defence, lies="invert", epsilon=1 / 3, count=200):
    return fewest_rounds(Pool(), Setting(network, epsilon, defence, lies), count, 0).rounds


@pytest.mark.parametrize(
    ("lie", "vouched", "accused_honest", "accused_hidden"),
    [("invert", 200, 10, 5), ("clique", 200, 10, 0), ("some", 20, 2, 0), ("few", 1, 1, 0)],
)
def test_each_lie_says_what_its_name_promises(lie, vouched, accused_honest, accused_hidden):
    network = Network(10, 5, 200)
    order = np.random.default_rng(0).permutation(network.robots)
    vector = false_vector(lie, network.honest, network.detectable, order)
    counts = vector[15:].sum(), (~vector[:10]).sum(), (~vector[10:15]).sum()
    assert counts == (vouched, accused_honest, accused_hidden)


@pytest.mark.parametrize("network", [Network(7, 2, 12), RING], ids=["complete", "ring"])
@pytest.mark.parametrize(
    ("defence", "library", "rounds"),
    [
        ("crowd", crowd_vetting, 2),
        ("paper", find_spoofed_robots, 5),
        ("solo", lambda observations, adjacency, _: baseline(observations, adjacency), 9),
    ],
)
@pytest.mark.parametrize("group_pairs", [10**6, 50])
def test_batched_trials_agree_with_the_library(
    network, defence, library, rounds, group_pairs, monkeypatch
):
    monkeypatch.setattr(trials, "_GROUP_PAIRS", group_pairs)
    monkeypatch.setattr(trials, "_FIRST_GROUP", 1)
    legit, robots, heard = network.legit, network.robots, network.heard()
    rng = np.random.default_rng(0)
    observations = (rng.random((60, rounds, robots, robots)) < 5 / 6) != network.detectable
    lie = false_vector("few", network.honest, network.detectable, np.arange(robots))
    lies = dict.fromkeys(range(legit, robots), lie)
    expected = [
        (library(each, network.adjacency(), lies)[:legit] != network.detectable)[heard].all()
        for each in observations
    ]
    evidence = ((2 * observations.sum(axis=1) - rounds)[:, :legit] * heard).astype(np.float32)
    assert 0 < sum(expected) < len(expected)
    assert all_right(Setting(network, 1 / 3, defence, "few"), evidence).tolist() == expected


@pytest.mark.parametrize("rounds", [1, 6, 40])
def test_evidence_is_a_sum_of_biased_coins(rounds):
    setting = Setting(FIRST_COLUMN, 0.2, "crowd")
    evidence = draw_evidence(setting, rounds, 100, np.random.default_rng(0))
    assert evidence[..., 15:].mean() == pytest.approx(-0.4 * rounds, rel=0.03)
    assert evidence[..., 10:15].mean() == pytest.approx(0.4 * rounds, rel=0.1)
    assert evidence[..., 15:].var() == pytest.approx(0.84 * rounds, rel=0.03)


@pytest.mark.parametrize("legit", [10, 100])
def test_solo_needs_the_exact_number_of_rounds(legit):
    def success(rounds):
        honest_right = binom.sf((rounds - 1) // 2, rounds, 5 / 6)
        fake_right = binom.cdf((rounds - 1) // 2, rounds, 1 / 6)
        return (honest_right ** (1.5 * legit - 1) * fake_right ** (10 * legit)) ** legit

    exact = next(rounds for rounds in range(1, 99) if success(rounds) >= 0.5)
    assert rounds_for(Network(legit, legit // 2, 10 * legit), "solo", count=2000) == exact


def test_paper_needs_eleven_rounds_and_ten_are_far_worse_than_nine():
    search = fewest_rounds(Pool(), Setting(FIRST_COLUMN, 1 / 3, "paper"), 250, 0)
    assert search.rounds == 11
    assert 3 * search.tried[10].successes < search.tried[9].successes


@pytest.mark.parametrize("lie", get_args(Lie))
@pytest.mark.parametrize(("legit", "most", "count"), [(10, (3, 6), 200), (100, (2, 4), 8)])
def test_crowd_meets_its_targets_on_table_i(lie, legit, most, count):
    network = Network(legit, legit // 2, 10 * legit)
    assert rounds_for(network, "crowd", lie, count=count) <= most[lie != "invert"]


@pytest.mark.parametrize(("network", "epsilon"), [(FIRST_COLUMN, 1 / 3), (RING, 0.1)])
def test_adaptive_lies_slow_the_crowd_but_not_to_the_papers_pace(network, epsilon):
    plain, adaptive, paper = (
        rounds_for(network, defence, lies, epsilon, count=100)
        for defence, lies in [("crowd", "invert"), ("crowd", "adaptive"), ("paper", "invert")]
    )
    assert plain < adaptive <= paper


@pytest.mark.parametrize("network", [FIRST_COLUMN, RING, Network(7, 6, 15)])
@pytest.mark.parametrize("defence", ["crowd", "paper"])
def test_failures_at_theorem_1s_bound_stay_under_delta(network, defence):
    rounds = bound_for(network, 1 / 3, 0.02)
    assert (
        tally(Pool(), Setting(network, 1 / 3, defence, "adaptive"), rounds, 100, 0).successes >= 98
    )


def test_a_hidden_majority_is_reported_as_hopeless():
    assert rounds_for(Network(3, 5, 4), "paper", count=10) is None


def test_a_rings_tau_is_one_more_than_its_reach():
    assert [Network(20, 0, 12, reach).tau() for reach in (1, 2, 6)] == [2, 3, 7]


def test_the_example_graph_has_what_the_paper_says_of_it():
    perceived = example_graph()
    paths = [[4, 3, 2, 1], [4, 13, 12, 1], [4, 14, 9, 10, 11, 1]]
    assert all(nx.is_path(nx.from_numpy_array(perceived), [k - 1 for k in p]) for p in paths)
    assert (vertex_connectivity(perceived), vertex_connectivity(perceived[:12, :12])) == (3, 2)
    assert (robustness(perceived, 2).r, robustness(perceived[:12, :12], 2).r) == (2, 1)


def test_intervals_agree_with_scipy():
    wilson = binomtest(3, 40).proportion_ci(method="wilson")
    assert list(estimates.rate("x", 3, 40).values()) == pytest.approx([0.075, *wilson], rel=1e-4)
    student = ttest_1samp([11, 12, 16], 0).confidence_interval()
    assert list(estimates.mean("x", [11, 12, 16]).values()) == pytest.approx(
        [13, *student], rel=1e-4
    )
