"""Compares each honest drone's FRAM matrix with the true graph of undetectable drones."""

from collections.abc import Sequence

import numpy as np

from onboard.agent import Agent
from onboard.graph.fram import mutual_graph
from sitl.runs.arena import Arena

# While all is right and nothing changes, looking this often is enough.
_QUIET_ROUNDS = 10


def true_rows(world: Arena) -> dict[int, frozenset[int]]:
    undetectable = ~(world.cast.spawners & world.attack.active)
    rows = {}
    for system_id, reach in enumerate(world.links & undetectable, 1):
        row = frozenset((np.flatnonzero(reach) + 1).tolist())
        # An edge needs both its ends, so a hidden adversary can disown its own.
        rows[system_id] = row & world.attack.declared.get(system_id, row)
    return rows


def matches(world: Arena, agents: Sequence[Agent]) -> list[bool]:
    """One answer for each honest drone."""
    rows, graph, answers = true_rows(world), dict[int, frozenset[int]](), []
    for drone in np.flatnonzero(~world.cast.hacked).tolist():
        graph = graph if drone + 1 in graph else mutual_graph(rows, drone + 1)
        answers.append(agents[drone].graph() == graph)
    return answers


class FramAudit:
    def __init__(self) -> None:
        self._world: tuple[bytes, bool] | None = None
        self._changed_s = self._longest_lag_s = 0.0
        self._right = False
        self._rounds = self._right_rounds = 0

    def sample(self, time_s: float, world: Arena, agents: Sequence[Agent]) -> None:
        now = (world.links.tobytes(), world.attack.active)
        if now != self._world:
            self._world, self._changed_s, self._right = now, time_s, False
        if not self._right or self._rounds % _QUIET_ROUNDS == 0:
            self._right = all(matches(world, agents))
        if not self._right:
            lag_s = time_s - self._changed_s + 1 / world.scenario.rate_hz
            self._longest_lag_s = max(self._longest_lag_s, lag_s)
        self._rounds += 1
        self._right_rounds += self._right

    def summary(self) -> dict[str, float]:
        return {
            "fram_correct": round(self._right_rounds / max(self._rounds, 1), 4),
            "fram_lag_s": round(self._longest_lag_s, 3),
        }
