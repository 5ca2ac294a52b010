"""The flock's pace: one velocity that every drone agrees on, and judges its neighbours from.

Each drone votes for a pace, and the median wins. So a drone that missed a command, or was told
to hold, still guards by the same pace as those around it, and a minority of liars cannot set it.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, moved, towards
from onboard.flight.response import followed

# No position is older than this when it is first used.
_HISTORY_S = 5.0
# A drone that heard of a change late catches up with the others this much faster.
_CATCHING_UP = 1.5


class Ballot(NamedTuple):
    """A neighbour's newest report."""

    vote_ned_mps: Vector
    pace_ned_mps: Vector
    age_s: float


class Pace:
    def __init__(self, acceleration_mps2: float, round_s: float, start_ned_mps: Vector) -> None:
        self.velocity_ned_mps = start_ned_mps
        self.agreed_ned_mps = start_ned_mps
        """What the velocity is changing towards."""
        self._acceleration_mps2 = acceleration_mps2
        self._round_s = round_s
        self.now = Motion(ZERO, start_ned_mps)
        """The motion of a vehicle that has always kept the pace."""
        self._flown = deque([self.now], round(_HISTORY_S / round_s) + 2)

    @property
    def speed_mps(self) -> float:
        return math.hypot(*self.velocity_ned_mps)

    def step(self, own_votes: Sequence[Vector], ballots: Sequence[Ballot]) -> None:
        """Call this once in every round."""
        rate = self._acceleration_mps2
        agreed = self.agreed_ned_mps = median(
            [*own_votes, *(each.vote_ned_mps for each in ballots)]
        )
        paces = [towards(each.pace_ned_mps, agreed, rate * each.age_s) for each in ballots]
        ours = towards(self.velocity_ned_mps, agreed, rate * self._round_s)
        shared = median(paces + [ours] * len(own_votes)) if paces else ours
        most_mps = _CATCHING_UP * rate * self._round_s
        self.velocity_ned_mps = towards(self.velocity_ned_mps, shared, most_mps)
        self.now = followed(self.now, self.velocity_ned_mps, self._round_s)
        self._flown.appendleft(self.now)

    def flown(self, ago_s: float) -> Motion:
        """What `now` was that long ago."""
        rounds = min(max(ago_s / self._round_s, 0.0), len(self._flown) - 1)
        then = self._flown[int(rounds)]
        return Motion(moved(*then, int(rounds) * self._round_s - ago_s), then.velocity_ned_mps)


def median(velocities: Sequence[Vector]) -> Vector:
    """On each axis. A tie goes to the slowest between the two, so half can only stop the rest."""
    if not velocities:
        return ZERO
    low, high = (len(velocities) - 1) // 2, len(velocities) // 2
    north, east, down = (
        min(max(0.0, axis[low]), axis[high]) for axis in map(sorted, zip(*velocities, strict=True))
    )
    return north, east, down
