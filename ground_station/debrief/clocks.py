"""Puts every log on one clock.

Two computers' dates may be seconds apart, or years. But a frame that is in both their logs reached
both at about the same instant, so logs are lined up by the frames that they share.
"""

import heapq
import zlib
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ground_station.debrief.sources import DroneLog, Log, Moment, StationLog
from onboard.errors import InputError
from onboard.link import frames

_SAMPLED_FRAMES = 1024
_LEAST_SHARED = 8
# Enough for a median to ignore frames that were held up, or that an attacker sent again.
_FRAMES_PER_KNOT = 32


class ClockMap(NamedTuple):
    """From one clock to another. The offset changes slowly, since no two run at quite one rate."""

    knots_s: Sequence[float]
    offsets_s: Sequence[float]

    def __call__(self, clock_s: float) -> float:
        if len(self.offsets_s) == 1:
            return clock_s + self.offsets_s[0]
        return clock_s + float(np.interp(clock_s, self.knots_s, self.offsets_s))


class Placed(NamedTuple):
    log: Log
    to_flight: ClockMap
    """From the log's own clock to the flight's, which counts from the first record of any log."""
    from_s: float
    until_s: float
    lined_up_by: Literal["reference", "shared frames", "date"]


class _Survey(NamedTuple):
    log: Log
    first_s: float
    last_s: float
    date_offset_s: float
    """Unix time less the log's clock."""
    sample: dict[bytes, float]


def line_up(logs: Sequence[Log], notes: list[str]) -> tuple[list[Placed], float]:
    """The logs that belong to the flight, and the Unix time at which it begins.

    The reference is the station's log, or else the longest.
    """
    surveys = [each for log in logs if (each := _survey(log, notes, alone=len(logs) == 1))]
    if not surveys:
        raise InputError(f"{logs[0].path}: holds no round")
    reference = max(surveys, key=lambda s: (s.log.drone is None, s.last_s - s.first_s))
    others = [each for each in surveys if each is not reference]
    placed = [_place(reference, ClockMap([0.0], [0.0]), "reference")]
    for survey, shared in zip(others, _shared_frames(reference.log, others), strict=True):
        if len(shared) >= _LEAST_SHARED:
            placed.append(_place(survey, _fit(shared), "shared frames"))
        else:
            offset_s = survey.date_offset_s - reference.date_offset_s
            placed.append(_place(survey, ClockMap([0.0], [offset_s]), "date"))
    placed = _of_this_flight(placed, notes)
    notes += (
        f"{each.log.path} shares no frames with {reference.log.path}, so its date places it"
        for each in placed
        if each.lined_up_by == "date"
    )
    start_s = min(each.from_s for each in placed)
    return [_counted_from(start_s, each) for each in placed], start_s + reference.date_offset_s


def _survey(log: Log, notes: list[str], *, alone: bool) -> _Survey | None:
    if isinstance(log, StationLog) and alone:
        return _Survey(log, 0.0, log.extent.duration_s, log.extent.start_unix_s, {})
    first = last = None
    # The frames with the highest checksums are spread over the whole log, however long it is.
    highest: list[tuple[int, bytes, float]] = []
    for last in log.moments():
        first = first or last
        for frame in () if alone else _unique_frames(last):
            keep = heapq.heappush if len(highest) < _SAMPLED_FRAMES else heapq.heappushpop
            keep(highest, (zlib.crc32(frame), frame, last.clock_s))
    if isinstance(log, DroneLog) and (log.damage or last is None):
        notes.append(log.damage or f"{log.path}: holds no round")
    if first is None or last is None:
        return None
    # A drone may boot without the date, and is told it before it flies.
    is_station = isinstance(log, StationLog)
    date_offset_s = first.unix_s - first.clock_s if is_station else last.unix_s - last.clock_s
    sample = {frame: clock_s for _, frame, clock_s in sorted(highest, key=lambda each: -each[2])}
    return _Survey(log, first.clock_s, last.clock_s, date_offset_s, sample)


def _unique_frames(moment: Moment) -> Iterator[bytes]:
    """Positions and commands hold a time, so that no two are alike."""
    for datagram in moment.datagrams:
        for sender, message_id, _, whole in frames.sound_frames(datagram, None)[0]:
            if message_id == frames.POSITION or sender == frames.STATION_ID:
                yield whole


def _shared_frames(reference: Log, others: Sequence[_Survey]) -> list[list[tuple[float, float]]]:
    """For each other log, when it had each frame, and when the reference first had it."""
    wanted = {frame for survey in others for frame in survey.sample}
    seen_s: dict[bytes, float] = {}
    for moment in reference.moments() if wanted else ():
        for frame in wanted.intersection(_unique_frames(moment)):
            seen_s.setdefault(frame, moment.clock_s)
    return [
        sorted((at_s, seen_s[frame]) for frame, at_s in survey.sample.items() if frame in seen_s)
        for survey in others
    ]


def _fit(shared: Sequence[tuple[float, float]]) -> ClockMap:
    parts = np.array_split(np.array(shared), max(len(shared) // _FRAMES_PER_KNOT, 1))
    return ClockMap(
        [float(np.median(part[:, 0])) for part in parts],
        [float(np.median(part[:, 1] - part[:, 0])) for part in parts],
    )


def _place(
    survey: _Survey, clock: ClockMap, by: Literal["reference", "shared frames", "date"]
) -> Placed:
    return Placed(survey.log, clock, clock(survey.first_s), clock(survey.last_s), by)


def _of_this_flight(placed: list[Placed], notes: list[str]) -> list[Placed]:
    """A drone keeps the logs of other days too. The station's logs say which flight is meant."""
    watched = [each for each in placed if each.log.drone is None] or placed
    kept = []
    for each in placed:
        if any(each.from_s <= span.until_s and span.from_s <= each.until_s for span in watched):
            kept.append(each)
        else:
            notes.append(
                f"Left out {each.log.path}: it is from another time than the station's log"
            )
    return kept


def _counted_from(start_s: float, placed: Placed) -> Placed:
    knots_s, offsets_s = placed.to_flight
    return placed._replace(
        to_flight=ClockMap(knots_s, [offset_s - start_s for offset_s in offsets_s]),
        from_s=placed.from_s - start_s,
        until_s=placed.until_s - start_s,
    )
