"""Chooses the witnesses: the neighbours whose measurements this drone uses."""

from collections.abc import Iterable
from typing import NamedTuple

from onboard.base.schema import SYSTEM_IDS
from onboard.link.idset import IdSet

_MOST_VETTED, _MOST_UNVETTED = 16, 32
# Strangers stay on the panel until this many vetted witnesses have been there for this long. The
# first few to be vetted might all be liars.
_FIRST_VETTED, _FOUNDING_BLOCKS = 3, 6
_SHARING_LAPSES_BLOCKS = 8
# In a larger crowd, too few packets are read and shared for strangers' word to be of any use.
MOST_STRANGERS = 64


class Roll(NamedTuple):
    """Who is who in this round."""

    heard: IdSet
    trusted: IdSet
    newcomers: IdSet
    """Those of `trusted` that are no founders."""
    disputed: IdSet
    """Those of `trusted` that another radio is echoing. Any measurement may be of that radio."""
    vetted: IdSet
    """The trusted, and founders that are only silent. Each is taken for a radio of its own."""
    early: IdSet
    """On the air since before the start, if only out of this drone's earshot."""
    has_started: bool = False
    """Until then, every identity that is heard is early."""


class Panel:
    def __init__(self, own_id: int) -> None:
        self.witnesses: list[int] = []
        self.is_vetted = False
        """False while a drone that has just started must make do with strangers."""
        self.is_founded = False
        """It has had vetted witnesses at some time."""
        self._own_id = own_id
        self._shared_in: dict[int, int] = {}
        self._vetted_since: int | None = None

    def choose(self, block: int, roll: Roll, senders: Iterable[int]) -> None:
        """`senders` have shared measurements since the last choice."""
        self._shared_in.update(dict.fromkeys(senders, block))
        # Each drone starts from its own id, so no few drones are the witnesses of a large fleet.
        sharers = sorted(
            (k for k, last in self._shared_in.items() if last > block - _SHARING_LAPSES_BLOCKS),
            key=lambda k: (k - self._own_id) % SYSTEM_IDS,
        )
        # However many newcomers there are, they are one witness.
        vetted = [k for k in sharers if k in roll.newcomers][:1]
        vetted += [k for k in sharers if k in roll.trusted and k not in roll.newcomers]
        if vetted and roll.heard <= roll.trusted:
            self.is_founded = True
        elif len(vetted) >= _FIRST_VETTED:
            self._vetted_since = block if self._vetted_since is None else self._vetted_since
            self.is_founded |= block >= self._vetted_since + _FOUNDING_BLOCKS
        self.is_vetted = self.is_founded and bool(vetted)
        strangers = sharers[:_MOST_UNVETTED] if len(roll.heard) <= MOST_STRANGERS else []
        self.witnesses = vetted[:_MOST_VETTED] if self.is_vetted else strangers
