"""The drones that took off with the fleet, but beyond this drone's earshot.

In a fleet that is wider than a radio's range, neighbours change as the flock moves. If each were
taken for a newcomer, they would soon share one push between them, and the flock would close up.
So FRAM's graph at the start says who else was there.
"""

from collections.abc import Mapping

from onboard.link.idset import NOBODY, IdSet

# A relay can invent far drones, so this many that are known to be real must each trust one.
# More would be safer, but in an evenly spaced flock a drone two hops away has only two.
_SPONSORS = 2


def far_founders(graph: Mapping[int, IdSet], founders: IdSet, in_earshot: IdSet) -> IdSet:
    """Grows outwards from the `founders`, by each drone that enough of those so far trust."""
    real = near = founders.intersection(graph)
    while more := {
        k for k in graph.keys() - real - in_earshot if len(graph[k] & real) >= _SPONSORS
    }:
        real |= more
    far = real - near
    # Where all hear all, even many liars must not be able to say that the fleet goes further.
    is_wide = 2 * sum(not far.isdisjoint(graph[k]) for k in near) > len(near)
    return far if is_wide else NOBODY
