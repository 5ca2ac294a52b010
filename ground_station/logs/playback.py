"""Feeds a log to a fleet model, one assessment at a time."""

from itertools import groupby, islice
from typing import NamedTuple

from ground_station.assessment.fleet import ASSESS_S, Fleet
from ground_station.assessment.roster import Roster
from ground_station.logs.clock import Cursor, timed
from ground_station.logs.tlog import STAMP_BYTES, Header, TlogReader
from onboard.errors import InputError
from onboard.link.frames import FrameReader
from onboard.link.idset import NOBODY, IdSet
from onboard.settings.link import DEFAULT_TYPE

# After this much silence everything has expired, so the rest of a gap can be skipped.
_IDLE_S = 10.0
# Frames that share a stamp are heard together, but never so many that they count as a flood.
BATCH = 256


class Extent(NamedTuple):
    start_unix_s: float
    duration_s: float
    frames: int
    skipped_bytes: int
    """Torn or damaged, the bytes of damaged stamps included."""
    damaged_stamps: int
    mavlink1_frames: int


def measure(log: TlogReader) -> Extent:
    start_unix_s, duration_s = None, 0.0
    frames = sound_bytes = damaged_stamps = mavlink1_frames = 0
    for entry, cursor, damaged in timed(log, Cursor()):
        start_unix_s = cursor.unix_s if start_unix_s is None else start_unix_s
        duration_s = cursor.time_s
        frames += 1
        sound_bytes += len(entry.frame) + (0 if damaged else STAMP_BYTES)
        damaged_stamps += damaged
        mavlink1_frames += entry.is_mavlink1
    if mavlink1_frames == frames:
        raise InputError(
            f"{log.path}: all {frames} frames are MAVLink 1, and the swarm link is MAVLink 2. "
            "Give the log that `crowdvet ground` or `crowdvet sim --out` wrote"
        )
    skipped_bytes = log.size_bytes - sound_bytes
    return Extent(
        start_unix_s or 0.0, duration_s, frames, skipped_bytes, damaged_stamps, mavlink1_frames
    )


def next_assessment_s(assessed_s: float, heard_s: float, coming_s: float) -> float:
    """`heard_s` and `coming_s` are the times of the records on either side of `assessed_s`."""
    is_idle = assessed_s - heard_s > _IDLE_S
    return ((coming_s if is_idle else assessed_s) // ASSESS_S + 1) * ASSESS_S


class Playback:
    """Holds no file, so that a copy is a bookmark."""

    def __init__(self, log: TlogReader, launched: IdSet, extension_type: int | None) -> None:
        """`launched` and `extension_type`, if given, beat the log's header."""
        header = log.header or Header(NOBODY, DEFAULT_TYPE)
        roster = Roster(launched, "operator") if launched else Roster(header.fleet, "log")
        self.fleet = Fleet(roster, extension_type or header.extension_type, log.operator_public)
        self.cursor = Cursor()
        self.finished = False
        # The fleet key's signatures are not checked: the station logs only frames that passed.
        self._reader = FrameReader(None, self.fleet.listener.dropped)
        self.next_s = ASSESS_S
        """The time of the next assessment."""

    def step(self, log: TlogReader) -> None:
        """Hear the frames up to the next assessment, and make it."""
        records = timed(log, self.cursor)
        for time_s, moment in groupby(records, lambda record: record[1].time_s):
            if time_s > self.next_s:
                self.fleet.assess(self.next_s)
                self.next_s = next_assessment_s(self.next_s, self.cursor.time_s, time_s)
                return
            while batch := list(islice(moment, BATCH)):
                self.cursor = batch[-1][1]
                unix_s = self.cursor.unix_s or 0.0
                heard = list(self._reader.read([entry.frame for entry, _, _ in batch], unix_s))
                self.fleet.hear(time_s, unix_s, heard)
        self.fleet.assess(max(self.cursor.time_s, self.fleet.picture.time_s))
        self.finished = True
