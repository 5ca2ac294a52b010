"""The studies of what ghosts do to a graph's apparent strength."""

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from onboard.graph import (
    ResilientGraph,
    algebraic_connectivity,
    find_resilient_adjacency_matrix,
    tau,
    tolerated_adversaries,
    wmsr_step,
)
from onboard.graph.connectivity import Mask
from onboard.trust import find_spoofed_robots
from sitl.attacks.lies import false_vector
from sitl.studies import estimates
from sitl.studies.network import Network
from sitl.studies.options import Sampled, Seeded
from sitl.studies.pool import Pool
from sitl.studies.result import Chart, Result

# The paper's figure is not in its source. This graph has the paths and the properties that its
# text states. Robots are numbered as there, from 1, and 13 and 14 are the ghosts.
_EXAMPLE = {
    1: (2, 9, 11, 12),
    2: (3, 11),
    3: (4, 6),
    4: (5, 7, 13, 14),
    5: (6, 14),
    6: (7,),
    7: (8,),
    8: (9, 13, 14),
    9: (10, 12, 14),
    10: (11, 12),
    11: (14,),
    12: (13,),
}
_EXAMPLE_ROLES = Network(legit=12, hidden=0, spoofed=2)
_EXAMPLE_EPSILON = 1 / 3
# These studies are about what follows a correct vetting, so it gets ample rounds.
_EXAMPLE_ROUNDS = 101

_BOX_LEGIT = 20
_BOX_SIDE_M = 4.0
_CONSENSUS_STEPS = 60
_DRIFT_M_PER_STEP = (0.3, 0.15)


def example_graph() -> Mask:
    adjacency = np.eye(_EXAMPLE_ROLES.robots, dtype=np.bool_)
    for robot, others in _EXAMPLE.items():
        adjacency[robot - 1, np.array(others) - 1] = True
    return adjacency | adjacency.T


def false_security(options: Seeded, pool: Pool) -> Result:
    """the adversaries that three methods seem to tolerate, and really do"""
    graphs = {"perceived": example_graph(), "actual": _vetted_example(options.seed).adjacency}
    rows = [
        {"graph": name, "method": method, "tolerated": count}
        for name, graph in graphs.items()
        for method, count in tolerated_adversaries(graph, robot=0)._asdict().items()
    ]
    title = "Adversaries tolerated by 12 robots, with two ghosts and after vetting (Table II)"
    return Result(title, rows, Chart("method", "tolerated", "graph"))


def wmsr(options: Seeded, pool: Pool) -> Result:
    """W-MSR consensus on a target at 0 m, with and without vetting"""
    rng = np.random.default_rng([options.seed, 1])
    estimates_m = rng.normal(0, 1, _EXAMPLE_ROLES.robots)
    vetted = _vetted_example(options.seed)
    graphs = {
        "none": (np.arange(len(estimates_m)), example_graph()),
        "paper": (vetted.robots, vetted.adjacency),
    }
    rows, findings = [], {}
    for defence, (robots, adjacency) in graphs.items():
        history_m = _consensus(adjacency, estimates_m[robots], _EXAMPLE_ROLES.honest[robots])
        rows += [
            {"defence": defence, "step": step, "robots": name, "estimate_m": round(float(value), 4)}
            for name, pick in (("highest", np.max), ("mean", np.mean), ("lowest", np.min))
            for step, value in enumerate(pick(history_m, axis=1))
        ]
        findings[f"{defence}_error_m"] = round(float(np.abs(history_m[-1]).max()), 4)
    title = "Legitimate robots' estimates of a target at 0 m, as two ghosts pull away"
    chart = Chart("step", "estimate_m", "robots", "defence", one_scale=True)
    return Result(title, rows, chart, findings)


def _consensus(adjacency: Mask, start_m: NDArray[np.float64], honest: Mask) -> NDArray[np.float64]:
    """The honest robots' values at each step. They guard against as many as the graph allows."""
    adversaries = tolerated_adversaries(adjacency).wmsr
    others = adjacency & ~np.eye(len(adjacency), dtype=np.bool_)
    history = [start_m]
    for step in range(_CONSENSUS_STEPS):
        now = history[-1].copy()
        now[~honest] = 2 + step * np.array(_DRIFT_M_PER_STEP)[: np.count_nonzero(~honest)]
        history.append(
            np.array(
                [wmsr_step(x, now[near], adversaries) for x, near in zip(now, others, strict=True)]
            )
        )
    return np.array(history)[:, honest]


def _vetted_example(seed: int) -> ResilientGraph:
    """What robot 1 learns from Algorithms 1 and 2, while the ghosts invert their vectors."""
    roles, rng = _EXAMPLE_ROLES, np.random.default_rng([seed, 0])
    shape = (_EXAMPLE_ROUNDS, roles.robots, roles.robots)
    observations = (rng.random(shape) < 0.5 + _EXAMPLE_EPSILON) != roles.detectable
    lie = false_vector("invert", roles.honest, roles.detectable, np.arange(roles.robots))
    lies = dict.fromkeys(np.flatnonzero(roles.detectable).tolist(), lie)
    trusted = find_spoofed_robots(observations, example_graph(), lies)
    return find_resilient_adjacency_matrix(trusted, robot=0)


def connectivity(options: Sampled, pool: Pool) -> Result:
    """algebraic connectivity, perceived and actual, against the number of ghosts"""
    counts = range(0, 21, 2)
    tasks = [partial(_connectivities, ghosts, options.trials, options.seed) for ghosts in counts]
    rows = [
        {"spoofed": ghosts, "graph": name} | estimates.mean("algebraic_connectivity", values)
        for ghosts, samples in zip(counts, pool.run("random networks", tasks), strict=True)
        for name, values in samples.items()
    ]
    title = f"{_BOX_LEGIT} legitimate robots and their ghosts in a {_BOX_SIDE_M:g} m box"
    return Result(title, rows, Chart("spoofed", "algebraic_connectivity", "graph"))


def _connectivities(ghosts: int, trials: int, seed: int) -> dict[str, list[float]]:
    rng = np.random.default_rng([seed, ghosts])
    samples: dict[str, list[float]] = {"perceived": [], "actual": []}
    for _ in range(trials):
        graph = box_graph(_BOX_LEGIT + ghosts, _BOX_SIDE_M, rng)
        samples["perceived"].append(algebraic_connectivity(graph))
        samples["actual"].append(algebraic_connectivity(graph[:_BOX_LEGIT, :_BOX_LEGIT]))
    return samples


def boxes(options: Sampled, pool: Pool) -> Result:
    """τ of robots placed at random in boxes"""
    cases = list(product((2, 3, 4), range(10, 61, 10)))
    tasks = [
        partial(_taus, robots, side_m, options.trials, options.seed) for side_m, robots in cases
    ]
    rows = [
        {"side_m": side_m, "robots": robots} | estimates.mean("tau", taus)
        for (side_m, robots), taus in zip(cases, pool.run("random networks", tasks), strict=True)
    ]
    return Result("Mean τ of robots in a square box", rows, Chart("robots", "tau", "side_m"))


def _taus(robots: int, side_m: int, trials: int, seed: int) -> list[int]:
    rng = np.random.default_rng([seed, robots, side_m])
    return [tau(box_graph(robots, side_m, rng)) for _ in range(trials)]


def box_graph(robots: int, side_m: float, rng: np.random.Generator) -> Mask:
    """The paper's links: certain within 1 m, with probability 1/d up to 4 m, and none beyond."""
    places_m = rng.uniform(0, side_m, robots) + 1j * rng.uniform(0, side_m, robots)
    distances_m = np.abs(places_m[:, None] - places_m)
    linked: Mask = np.triu((rng.random(distances_m.shape) * distances_m < 1) & (distances_m < 4))
    return linked | linked.T
