"""FRAM in flight: the fleet's trusted graph, built from rows that age and may be forged."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

# A changed row is relayed in this many reports running, so that one lost packet costs one round.
_REPEATS = 3


class Row(NamedTuple):
    """Whom `origin` trusts."""

    origin: int
    sequence: int
    age_s: float
    trusted: frozenset[int]


def is_newer(sequence: int, than: int) -> bool:
    """Compare 16-bit counters that wrap."""
    return 0 < (sequence - than) % 65536 < 32768


def mutual_graph(rows: Mapping[int, frozenset[int]], start: int) -> dict[int, frozenset[int]]:
    """The drones that `start` can reach, each with its neighbours. An edge needs both its ends."""
    graph: dict[int, frozenset[int]] = {}
    frontier = {start}
    while frontier:
        node = frontier.pop()
        graph[node] = frozenset(k for k in rows[node] if k != node and node in rows.get(k, ()))
        frontier |= graph[node].difference(graph)
    return graph


# In a steady fleet the same sets come round after round, and their hashes are kept.
@lru_cache(1024)
def unheard(ids: frozenset[int], earshot: frozenset[int], listener: int) -> frozenset[int]:
    return ids - earshot - {listener}


@dataclass(slots=True)
class _Held:
    sequence: int
    born_s: float
    trusted: frozenset[int]
    via: int
    repeats: int = _REPEATS
    relayed_s: float = float("-inf")


class Fram:
    """One drone's copy of the matrix.

    The paper's loop waits for all n rows, which never happens: n is unknown, and a rejected
    robot's row never comes. Here the matrix is always current, and a row lives until it is old.
    """

    def __init__(self, own_id: int, row_life_s: float, relay_s: float) -> None:
        self._own_id = own_id
        self._row_life_s = row_life_s
        self._relay_s = relay_s
        self._held: dict[int, _Held] = {}
        self._trusted: frozenset[int] = frozenset()
        self._origins: frozenset[int] = frozenset()

    def update(
        self,
        time_s: float,
        heard: frozenset[int],
        trusted: frozenset[int],
        first_hand: Iterable[Row],
        relayed: Iterable[tuple[int, Row]],
    ) -> None:
        """Take in a round: our own verdicts, our neighbours' rows, and (relay, row) pairs."""
        if not trusted <= self._trusted:
            # A new neighbour should not have to wait for the slow refresh.
            for known in self._held.values():
                known.repeats = _REPEATS
        self._trusted = trusted
        for row in first_hand:
            if row.origin in trusted:
                self._hold(time_s, row, row.origin)
        for relay, row in relayed:
            # A drone that we hear sends us its own row, so a relayed one about it is ignored.
            if relay in trusted and row.origin not in heard and row.origin != self._own_id:
                held = self._held.get(row.origin)
                if held is None or is_newer(row.sequence, held.sequence):
                    self._hold(time_s, row, relay)
        # A row goes when it is too old, when the neighbour that brought it is heard but no longer
        # trusted, or when it was relayed and its origin can now be heard.
        oldest_s = time_s - self._row_life_s
        self._held = {
            origin: held
            for origin, held in self._held.items()
            if held.born_s >= oldest_s
            and (held.via in trusted or held.via not in heard)
            and (held.via == origin or origin not in heard)
        }

    def _hold(self, time_s: float, row: Row, via: int) -> None:
        origin, sequence, age_s, trusted = row
        held = self._held.get(origin)
        # Comparing two equal sets visits every id, and an unchanged row is usually the same object.
        if held is None or (held.trusted is not trusted and held.trusted != trusted):
            self._held[origin] = _Held(sequence, time_s - age_s, trusted, via)
        else:
            held.sequence, held.born_s, held.via = sequence, time_s - age_s, via

    def rows_to_relay(
        self, time_s: float, most: int, earshots: Mapping[int, frozenset[int]]
    ) -> list[Row]:
        """Rows that some trusted neighbour does not get first-hand: changed ones, then old ones.

        `earshots` holds whom each trusted neighbour hears.
        """
        wanted: set[int] = set()
        if self._held.keys() != self._origins:
            self._origins = frozenset(self._held)
        for neighbour, earshot in earshots.items():
            wanted |= unheard(self._origins, earshot, neighbour)
        due = [
            (not held.repeats, held.relayed_s, origin)
            for origin, held in self._held.items()
            if origin in wanted and (held.repeats or time_s - held.relayed_s >= self._relay_s)
        ]
        rows = []
        for *_, origin in sorted(due)[:most]:
            held = self._held[origin]
            held.repeats, held.relayed_s = max(held.repeats - 1, 0), time_s
            rows.append(Row(origin, held.sequence, time_s - held.born_s, held.trusted))
        return rows

    def graph(self) -> dict[int, frozenset[int]]:
        """The adjacency matrix, as each reachable drone's set of neighbours."""
        rows = {origin: held.trusted for origin, held in self._held.items()}
        return mutual_graph(rows | {self._own_id: self._trusted}, self._own_id)
