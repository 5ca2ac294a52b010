"""Which drones were launched: the operator's list, or a cautious guess where there is none."""

from collections.abc import Mapping
from typing import Literal

from ground_station.assessment.ballots import Ballots
from ground_station.assessment.identity import Identity
from onboard.link.idset import IdSet
from onboard.link.records.status import State

# Long enough for honest drones to have accused a ghost.
_SETTLED_S = 2.0

Basis = Literal["operator", "log", "assumed"]


class Roster:
    def __init__(self, launched: IdSet, basis: Basis) -> None:
        self.launched = launched
        self.basis: Basis = basis if launched else "assumed"
        self._open = not launched

    def review(self, time_s: float, identities: Mapping[int, Identity], ballots: Ballots) -> None:
        """Without a list, admit those on the air while all agree, until the flock first flies.

        If the log begins in mid-attack they never agree, and nobody is admitted.
        """
        if not self._open:
            return
        settled = {
            sender: identity
            for sender, identity in identities.items()
            if time_s - identity.first_s >= _SETTLED_S and not identity.is_stale(time_s)
        }
        # One accuser may be noise.
        if settled and ballots.accuses[:, list(settled)].sum(axis=0).max() < 2:
            self.launched = self.launched.union(settled)
        statuses = (identities[sender].status for sender in self.launched & identities.keys())
        self._open = not any(status and status.state is State.FLOCKING for status in statuses)
