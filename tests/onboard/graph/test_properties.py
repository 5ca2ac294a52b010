from itertools import product

import networkx as nx
import numpy as np
import pytest

from onboard.errors import InputError
from onboard.graph import (
    algebraic_connectivity,
    consensus_weights,
    find_resilient_adjacency_matrix,
    is_connected,
    laplacian,
    observability_matrix,
    recover_weights,
    robustness,
    tau,
    tolerated_adversaries,
    vertex_connectivity,
    wmsr_step,
)
from onboard.graph.connectivity import edges_of
from onboard.graph.resilience import robustness_bound

FIVE_ROBOTS = np.array(
    [[1, 0, 1, 1, 0], [0, 1, 1, 0, 1], [1, 1, 1, 1, 0], [1, 0, 1, 1, 0], [0, 1, 0, 0, 1]], bool
)
seeds = pytest.mark.parametrize("seed", range(25))


def random_graph(seed, most):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(int(rng.integers(2, most + 1)), rng.uniform(0.2, 1), seed)
    return graph, nx.to_numpy_array(graph, dtype=bool)


def robust_by_definition(graph, r, s):
    for sides in product(range(3), repeat=len(graph)):
        sets = [{v for v in graph if sides[v] == side} for side in (1, 2)]
        reaching = [sum(len(set(graph[v]) - each) >= r for v in each) for each in sets]
        if reaching[0] < len(sets[0]) and reaching[1] < len(sets[1]) and sum(reaching) < s:
            return False
    return True


@seeds
def test_spectrum_and_connectedness_agree_with_networkx(seed):
    graph, adjacency = random_graph(seed, 12)
    assert (laplacian(adjacency) == nx.laplacian_matrix(graph).toarray()).all()
    assert is_connected(adjacency) == nx.is_connected(graph)
    expected = nx.laplacian_spectrum(graph)[1]
    assert algebraic_connectivity(adjacency) == pytest.approx(expected, abs=1e-9)


@seeds
def test_vertex_connectivity_is_the_smallest_cut(seed):
    graph, adjacency = random_graph(seed, 7)
    kept = (np.array(mask) for mask in product([False, True], repeat=len(graph)))
    cuts = [(~mask).sum() for mask in kept if mask.sum() == 1 or not is_connected(adjacency, mask)]
    assert vertex_connectivity(adjacency) == min(cuts)


@seeds
def test_tau_is_its_definition(seed):
    graph, adjacency = random_graph(seed, 12)
    roles = np.random.default_rng(seed).choice([1, 1, 1, -1, 0], len(graph))
    roles[0] = 1
    near = {v: {v, *graph[v]} for v in graph}
    leads = [roles[list(near[i] & near[j])].sum() for i in graph if roles[i] > 0 for j in near[i]]
    assert tau(adjacency, roles > 0, roles < 0) == min(leads)


def test_a_high_tau_does_not_make_a_graph_connected():
    two_cliques = np.kron(np.eye(2), np.ones((4, 4))) > 0
    assert tau(two_cliques) == 4
    assert not is_connected(two_cliques)
    assert algebraic_connectivity(two_cliques) == 0


def test_an_edge_needs_both_of_its_ends():
    assert not is_connected(np.array([[1, 1], [0, 1]], bool))


@seeds
@pytest.mark.parametrize("s", [1, 2, 3])
def test_robustness_is_its_definition(seed, s):
    graph, adjacency = random_graph(seed, 7)
    r, exact = robustness(adjacency, s)
    assert exact
    assert robust_by_definition(graph, r, s)
    assert not robust_by_definition(graph, r + 1, s)


@seeds
def test_the_bound_for_large_graphs_never_overstates(seed):
    _, adjacency = random_graph(seed, 14)
    for s in (1, 2, 4):
        assert robustness_bound(edges_of(adjacency), s) <= robustness(adjacency, s).r


def test_a_large_graph_gets_a_bound_and_says_so():
    assert robustness(np.ones((41, 41), bool)) == (21, False)
    assert tolerated_adversaries(np.ones((41, 41), bool), robot=0) == (20, 19, 19)


def test_function_calculation_depends_on_who_calculates():
    wheel = nx.to_numpy_array(nx.wheel_graph(8), dtype=bool)
    assert tolerated_adversaries(wheel, robot=0).function_calculation == 3
    assert tolerated_adversaries(wheel, robot=1).function_calculation == 1


@pytest.mark.parametrize(("robot", "rounds"), [(0, 3), (2, 2), (4, 3)])
def test_fram_rebuilds_the_papers_five_robot_graph(robot, rounds):
    found = find_resilient_adjacency_matrix(FIVE_ROBOTS, robot)
    assert (found.adjacency == FIVE_ROBOTS).all()
    assert found.rounds == rounds


def test_fram_ends_without_a_rejected_robot_or_those_that_only_it_reaches():
    trusted = FIVE_ROBOTS.copy()
    trusted[2, 1] = False
    assert find_resilient_adjacency_matrix(trusted, 0).robots.tolist() == [0, 2, 3]


def test_consensus_weights_are_stochastic_and_follow_the_edges():
    weights = consensus_weights(FIVE_ROBOTS)
    assert weights.sum(axis=1) == pytest.approx(1)
    assert ((weights > 0) == FIVE_ROBOTS).all()


@seeds
def test_one_robot_recovers_unequal_weights_from_what_it_hears(seed):
    weights = np.random.default_rng(seed).uniform(0.2, 1, (5, 5)) * FIVE_ROBOTS
    outputs = np.array([np.linalg.matrix_power(weights, t)[FIVE_ROBOTS[0]] for t in range(5)])
    assert observability_matrix(weights, FIVE_ROBOTS, 0) == pytest.approx(np.vstack(outputs))
    assert recover_weights(outputs) == pytest.approx(weights, abs=1e-8)


def test_weights_that_symmetry_hides_are_not_guessed():
    # From the far end of the chain, robots 1 and 4 are twins.
    seen = observability_matrix(consensus_weights(FIVE_ROBOTS), FIVE_ROBOTS, 4, steps=9)
    with pytest.raises(InputError, match="rank 4 of 5"):
        recover_weights(seen.reshape(9, 2, 5))


def test_wmsr_drops_only_extremes_beyond_its_own_value():
    assert wmsr_step(0.0, [-50.0, 1.0, 2.0, 90.0], adversaries=1) == 1
    assert wmsr_step(0.0, [1.0, 2.0, 90.0], adversaries=1) == 1
    assert wmsr_step(4.0, [], adversaries=2) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: laplacian(np.ones((2, 3), bool)), "square"),
        (lambda: tau(FIVE_ROBOTS, np.ones(4, bool)), "mask of 5"),
        (lambda: robustness(FIVE_ROBOTS, 0), "s must"),
        (lambda: find_resilient_adjacency_matrix(FIVE_ROBOTS, 5), "from 0 to 4"),
        (lambda: recover_weights(np.ones((1, 2, 5))), "two steps"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
