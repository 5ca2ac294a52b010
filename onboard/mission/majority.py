"""What the trusted neighbours say of the mission, and which of it enough of them agree on.

It counts only if more than half of all trusted neighbours say it, and at least two. Those that
say nothing count against it, so a liar gains nothing by being the first to be heard.
"""

import statistics
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from onboard.flight.situation import Situation
from onboard.link.extension import Kind
from onboard.link.records.commands import Command
from onboard.link.records.progress import WRAP, Progress, decode_progress
from onboard.link.telemetry import MalformedError

_FEWEST = 2
# Honest drones' times differ only by the link's delay.
_AGREE_S = 0.5
# More than a command log holds.
_MAX_NAMES = 512


def name_of(command: Command) -> int:
    return command.issued_unix_us % WRAP


@dataclass(slots=True)
class HeardProgress:
    progress: Progress
    heard_s: float
    """When it was sent, on our clock. Taken for its arrival, each would put the start off."""
    names: set[int] = field(default_factory=set)
    """The commands that it has listed since its digest last changed."""

    @property
    def has_listed_all(self) -> bool:
        return len(self.names) >= self.progress.commands


class Majority:
    def __init__(self, life_s: float, dropped: Counter[str]) -> None:
        self.trusted: dict[int, HeardProgress] = {}
        self._voters: list[HeardProgress] = []
        self._electorate = 0
        self._heard: dict[int, HeardProgress] = {}
        self._life_s = life_s
        self._dropped = dropped

    def hear(self, now: Situation) -> bool:
        """Returns whether anyone said anything."""
        around = now.around
        records = around.records.get(Kind.PROGRESS, ())
        for sender, body in records:
            try:
                self._file(sender, decode_progress(body), now.time_s - now.delay_s)
            except MalformedError as error:
                self._dropped[str(error)] += 1
        self.trusted = {
            sender: peer
            for sender in sorted(around.trusted)
            if (peer := self._heard.get(sender)) and now.time_s - peer.heard_s < self._life_s
        }
        electorate = around.trusted - around.newcomers
        self._electorate = len(electorate)
        self._voters = [peer for sender, peer in self.trusted.items() if sender in electorate]
        return bool(records)

    def _file(self, sender: int, progress: Progress, time_s: float) -> None:
        before = self._heard.get(sender)
        same = before and before.progress.digest == progress.digest
        names = before.names if before and same and len(before.names) < _MAX_NAMES else set()
        self._heard[sender] = HeardProgress(progress, time_s, names.union(progress.names))

    def most(self, say: Callable[[HeardProgress], bool], fewest: int = _FEWEST) -> bool:
        count = sum(map(say, self._voters))
        return count >= fewest and 2 * count > self._electorate

    def agreed(
        self, reading: Callable[[HeardProgress], float | None], *, own: bool
    ) -> float | None:
        """A time that most agree on. With `own`, this drone has one too, and counts against."""
        values = [value for peer in self._voters if (value := reading(peer)) is not None]
        if not values:
            return None
        middle = statistics.median_low(values)
        count = _count_near(values, middle)
        return middle if count >= _FEWEST and 2 * count > self._electorate + own else None


def _count_near(values: Iterable[float], middle: float) -> int:
    return sum(abs(value - middle) <= _AGREE_S for value in values)
