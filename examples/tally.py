"""A vetting rule: keep a tally of each id's scores, and let the trusted neighbours tip it."""

import crowdvet

LIMIT = 8.0


class Tally(crowdvet.Rule):
    def __init__(self) -> None:
        self.tally: dict[int, float] = {}

    def trusted(self, time_s, scores, votes) -> set[int]:
        for id, x in scores.items():
            self.tally[id] = min(max(self.tally.get(id, 0) + 2 * x - 1, -LIMIT), LIMIT)
        voters = {k: vote for k, vote in votes.items() if self.tally.get(k, 0) > 0}
        return {
            id
            for id, own in self.tally.items()
            if own + sum(1 if id in vote else -1 for k, vote in voters.items() if k != id) > 2
        }
