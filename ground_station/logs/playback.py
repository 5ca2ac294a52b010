"""Feeds a log to a fleet model, one assessment at a time."""

from collections.abc import Iterator
from typing import NamedTuple

from ground_station.assessment.fleet import ASSESS_S, Fleet
from ground_station.assessment.roster import Roster
from ground_station.logs.tlog import Record, TlogReader, record_bytes
from onboard.link.frames import FrameReader
from onboard.link.idset import NOBODY, IdSet
from onboard.settings.link import DEFAULT_TYPE

# A longer step, or any step back, is a clock being set or a damaged stamp. It takes no time.
_LONGEST_GAP_S = 6 * 3600.0
# After this much silence everything has expired, so the rest of a gap can be skipped.
_IDLE_S = 10.0


class Cursor(NamedTuple):
    """The place after a record."""

    offset: int = 0
    time_s: float = 0.0
    unix_s: float | None = None


class Extent(NamedTuple):
    start_unix_s: float
    duration_s: float
    frames: int
    skipped_bytes: int


def _timed(log: TlogReader, cursor: Cursor) -> Iterator[tuple[Record, float]]:
    time_s, last_unix_s = cursor.time_s, cursor.unix_s
    for entry in log.records(cursor.offset):
        step_s = 0.0 if last_unix_s is None else entry.unix_s - last_unix_s
        time_s += step_s if 0 < step_s <= _LONGEST_GAP_S else 0.0
        last_unix_s = entry.unix_s
        yield entry, time_s


def measure(log: TlogReader) -> Extent:
    duration_s, frames, sound_bytes = 0.0, 0, 0
    for entry, time_s in _timed(log, Cursor()):
        duration_s = time_s
        frames += 1
        sound_bytes += record_bytes(entry)
    return Extent(next(log.records()).unix_s, duration_s, frames, log.size_bytes - sound_bytes)


class Playback:
    """Holds no file, so that a copy is a bookmark."""

    def __init__(self, log: TlogReader, launched: IdSet, extension_type: int | None) -> None:
        """`launched` and `extension_type`, if given, beat the log's header."""
        logged, logged_type = log.header or (NOBODY, DEFAULT_TYPE)
        roster = Roster(launched, "operator") if launched else Roster(logged, "log")
        self.fleet = Fleet(roster, extension_type or logged_type)
        self.cursor = Cursor()
        self.finished = False
        # Signatures are not checked: the station logs only the frames that passed.
        self._reader = FrameReader(None, self.fleet.listener.dropped)
        self.next_s = ASSESS_S
        """The time of the next assessment."""

    def step(self, log: TlogReader) -> None:
        """Hear the frames up to the next assessment, and make it."""
        for entry, time_s in _timed(log, self.cursor):
            if time_s > self.next_s:
                self.fleet.assess(self.next_s)
                idle = self.next_s - self.cursor.time_s > _IDLE_S
                self.next_s = ((time_s if idle else self.next_s) // ASSESS_S + 1) * ASSESS_S
                return
            self.fleet.listener.hear(time_s, self._reader.read([entry.frame], entry.unix_s))
            self.cursor = Cursor(entry.end, time_s, entry.unix_s)
        self.fleet.assess(max(self.cursor.time_s, self.fleet.picture.time_s))
        self.finished = True
