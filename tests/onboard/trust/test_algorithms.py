import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.trust import (
    anytime,
    baseline,
    crowd_vetting,
    find_spoofed_robots,
    find_spoofed_robots_anytime,
    worst_case_rounds,
)


def complete(robots):
    return np.ones((robots, robots), bool)


def as_published(observations, adjacency, lies):
    """Algorithm 1, line by line. None is the paper's dash."""
    robots = range(len(adjacency))
    totals, rounds = observations.sum(axis=0), len(observations)
    own = [
        [i == k or (totals[i, k] >= rounds / 2 if adjacency[i, k] else None) for k in robots]
        for i in robots
    ]
    sent = [
        [bool(lies[k][j]) if adjacency[k, j] else None for j in robots] if k in lies else own[k]
        for k in robots
    ]

    def verdict(i, j):
        votes = [sent[k][j] for k in robots if own[i][k] and sent[k][j] is not None]
        return i == j or (adjacency[i, j] and 2 * sum(votes) >= len(votes))

    return np.array([[verdict(i, j) for j in robots] for i in robots])


@pytest.mark.parametrize("seed", range(30))
def test_find_spoofed_robots_is_algorithm_1_as_published(seed):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((9, 9)) < 0.7)
    adjacency = links | links.T | np.eye(9, dtype=bool)
    observations = rng.integers(0, 3, (1 + seed % 4, 9, 9)) / 2
    lies = {liar: rng.random(9) < 0.5 for liar in (7, 8)}
    expected = as_published(observations, adjacency, lies)
    assert (find_spoofed_robots(observations, adjacency, lies)[:7] == expected[:7]).all()


def test_a_tie_means_trust_to_the_paper_but_not_to_the_crowd():
    observations = np.array([np.zeros((2, 2)), np.ones((2, 2))])
    assert baseline(observations, complete(2)).all()
    assert find_spoofed_robots(observations, complete(2)).all()
    assert not crowd_vetting(observations, complete(2))[0, 1]


@pytest.mark.parametrize("defence", [find_spoofed_robots, crowd_vetting])
def test_neighbours_correct_one_robots_mistakes(defence):
    real = np.arange(6) < 5
    observations = np.tile(real, (3, 6, 1))
    observations[:, 0, [1, 5]] ^= True
    assert (baseline(observations, complete(6))[0] != real).sum() == 2
    assert (defence(observations, complete(6), {5: ~real})[:5] == real).all()


@pytest.mark.parametrize("seed", range(40))
def test_with_perfect_observations_no_lie_beats_the_slimmest_honest_majority(seed):
    rng = np.random.default_rng(seed)
    real = np.arange(30) < 13
    flipped = rng.random((23, 30)) < rng.uniform(0, 0.5)
    lies = {liar: real ^ flipped[(liar - 7) * (seed % 2)] for liar in range(7, 30)}
    assert (crowd_vetting(np.tile(real, (1, 30, 1)), complete(30), lies)[:7] == real).all()


def test_the_crowd_drops_a_majority_that_contradicts_everything():
    real = np.arange(20) < 10
    observations, lies = np.tile(real, (1, 20, 1)), dict.fromkeys(range(3, 20), ~real)
    assert (crowd_vetting(observations, complete(20), lies)[:3] == real).all()
    assert not (find_spoofed_robots(observations, complete(20), lies)[:3] == real).all()


def test_observations_of_robots_out_of_range_are_ignored():
    adjacency = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], bool)
    observations = np.where(adjacency, 1.0, np.nan)[None]
    assert (crowd_vetting(observations, adjacency) == adjacency).all()


@pytest.mark.parametrize(
    ("observations", "lies", "message"),
    [
        (np.ones((3, 3)), None, "shape"),
        (np.ones((0, 3, 3)), None, "shape"),
        (np.full((1, 3, 3), np.nan), None, "from 0 to 1"),
        (np.ones((1, 3, 3)), {3: np.ones(3, bool)}, r"lies\[3\]"),
    ],
)
def test_bad_input_is_named(observations, lies, message):
    with pytest.raises(InputError, match=message):
        find_spoofed_robots(observations, complete(3), lies)


def test_anytime_doubles_to_the_worst_case_and_reruns_fram_only_on_a_change(monkeypatch):
    real, runs = np.arange(5) < 4, []
    fram = anytime.find_resilient_adjacency_matrix
    monkeypatch.setattr(
        anytime, "find_resilient_adjacency_matrix", lambda t, i: runs.append(i) or fram(t, i)
    )

    def observe(rounds):
        return np.tile(real | (rounds < 8), (rounds, 5, 1))

    estimates = list(find_spoofed_robots_anytime(observe, complete(5), 0.4))
    assert [estimate.rounds for estimate in islice(estimates, 3)] == [2, 4, 8]
    assert estimates[-2].rounds <= worst_case_rounds(5, 0.4) < estimates[-1].rounds
    assert [len(estimate.graphs[0].robots) for estimate in estimates[:4]] == [5, 5, 4, 4]
    assert runs.count(0) == 2


def test_the_library_imports_without_the_extras():
    code = "import sys, onboard.graph, onboard.trust; print({'networkx', 'scipy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
