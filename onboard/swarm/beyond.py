"""The drones that took off with the fleet, but beyond this drone's earshot."""

from collections.abc import Callable, Mapping

from onboard.link.idset import NOBODY, IdSet

KeyOf = Callable[[int], bytes | None]

# A relay can invent far drones, so this many that are known to be real must each trust one.
# More would be safer, but in an evenly spaced flock a drone two hops away has only two.
_SPONSORS = 2


class FarFounders:
    """In a fleet that is wider than a radio's range, neighbours change as the flock moves.

    If each were taken for a newcomer, they would soon share one push between them, and the flock
    would close up. So FRAM's graph at takeoff says who else is a founder. Such a drone must still
    pass this drone's own vetting when it comes into range.
    """

    def __init__(self, own_id: int) -> None:
        self._own_id = own_id
        self._keys: dict[int, bytes] = {}

    def take_off(self, graph: Mapping[int, IdSet], heard: IdSet, sealed_by: KeyOf) -> None:
        """`sealed_by` gives the key that signed a far drone's row."""
        neighbours = graph[self._own_id]
        far = _sponsored(graph, neighbours) - heard - {self._own_id}
        # Where all hear all, even many liars must not be able to say that the fleet goes further.
        is_wide = 2 * sum(not far.isdisjoint(graph[k]) for k in neighbours) > len(neighbours)
        self._keys = {k: key for k in far if is_wide and (key := sealed_by(k))}

    def among(self, heard: IdSet, key_of: KeyOf) -> IdSet:
        """Those that have come into range. An id alone is not enough: a ghost could borrow it."""
        if not self._keys:
            return NOBODY
        return frozenset(k for k in self._keys.keys() & heard if key_of(k) == self._keys[k])


def _sponsored(graph: Mapping[int, IdSet], neighbours: IdSet) -> IdSet:
    """Grows outwards from the neighbours, by each drone that enough of those so far trust."""
    real = neighbours
    while more := {k for k in graph.keys() - real if len(graph[k] & real) >= _SPONSORS}:
        real |= more
    return real
