"""How the drones come to one crew, and one list of lanes that are left.

Only trusted founders vote, on each id and each lane by itself. So a minority cannot add a drone,
strike one off, or have a lane skipped. A result then stands until most of the others hold another.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from onboard.link.idset import IdSet
from onboard.link.records.survey import SweepReport
from onboard.route.abreast import Sweep

_FEWEST_TO_OVERRULE = 2


def tally(ballots: Sequence[Sweep], founders: IdSet, lanes: IdSet) -> Sweep:
    """A tie keeps a lane to be flown, and keeps a drone in the crew if it is a known founder."""

    def carried(sets: Iterable[IdSet], on_a_tie: IdSet) -> IdSet:
        counts = Counter(each for ids in sets for each in ids)
        return frozenset(k for k, n in counts.items() if 2 * n + (k in on_a_tie) > len(ballots))

    crews, left = zip(*ballots, strict=True)
    return Sweep(carried(crews, founders), carried(left, lanes) & lanes)


def has_quorum(present: IdSet, crew: IdSet) -> bool:
    """Of two parts of a crew that cannot hear each other, only one may share out the lanes.

    Never a drone alone, which must assume that the others are still around it.
    """
    count = len(present & crew)
    return len(crew) < 2 or (count > 1 and 2 * count + (min(crew) in present) > len(crew))


class Votes:
    """Those of one route."""

    def __init__(self, settles_s: float) -> None:
        """For `settles_s` after a count, it is counted again with the others' results."""
        self.sweeps: tuple[Sweep, ...] = ()
        self._settles_s = settles_s
        self._counted_s = -math.inf
        self._heard: dict[int, dict[int, SweepReport]] = {}

    def hear(self, sender: int, report: SweepReport) -> None:
        known = self._heard.get(sender, {})
        # A drone that has yet to decide a vote has taken back any later result.
        kept = {vote: each for vote, each in known.items() if report.decided or vote < report.vote}
        self._heard[sender] = kept | {report.vote: report}

    def _reports(self, vote: int, voters: IdSet) -> dict[int, SweepReport]:
        return {k: each[vote] for k, each in self._heard.items() if k in voters and vote in each}

    def ready(self, voters: IdSet) -> IdSet:
        """Those that offer to take a lane in the next sweep."""
        reports = self._reports(len(self.sweeps), voters)
        return frozenset(drone for drone, report in reports.items() if report.ready)

    def count(
        self, time_s: float, own: Sweep, voters: IdSet, founders: IdSet, lanes: IdSet
    ) -> None:
        """Decide the next sweep. `lanes` are those of the one before."""
        others = [report.sweep for report in self._reports(len(self.sweeps), voters).values()]
        result = tally([own, *others], founders, lanes)
        self.sweeps += (result if self.sweeps else result._replace(lanes=lanes),)
        self._counted_s = time_s

    def settle(self, time_s: float, voters: IdSet, founders: IdSet, lanes: IdSet) -> None:
        """Drones that heard different ballots come together here. `lanes` are all of the plan's."""
        if self.sweeps and time_s - self._counted_s < self._settles_s:
            *earlier, own = self.sweeps
            self.sweeps = tuple(earlier)
            self.count(
                self._counted_s, own, voters, founders, earlier[-1].lanes if earlier else lanes
            )

    def follow(self, voters: IdSet, votes: int) -> None:
        """Take the results that most others hold, as a drone must that missed a vote."""
        electorate = len(voters & self._heard.keys())
        for vote in range(min(len(self.sweeps) + 1, votes)):
            results = Counter(r.sweep for r in self._reports(vote, voters).values() if r.decided)
            own = self.sweeps[vote : vote + 1]
            for sweep, count in results.most_common(1):
                enough = 2 * count > electorate and (count >= _FEWEST_TO_OVERRULE or not own)
                if enough and own != (sweep,):
                    self.sweeps, self._counted_s = (*self.sweeps[:vote], sweep), -math.inf
                    return
