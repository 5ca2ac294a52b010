"""Keeps Python's garbage collector out of the loop's way."""

import gc

# A large fleet's recent datagrams are tens of thousands of objects, which come and go without the
# collector's help. At its usual threshold of 700, it would stop a round now and then to visit them.
_NEW_OBJECTS = 200_000


def settle_collector() -> None:
    """Call this once, when the process has started up."""
    gc.freeze()
    gc.set_threshold(_NEW_OBJECTS)
