"""Plays a log for the page, with pause, speed and seek."""

import copy
from typing import Literal

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.history import Sample
from ground_station.logs.playback import Playback, measure
from ground_station.logs.tlog import TlogReader
from ground_station.source import Control
from ground_station.state import Json, rounded
from ground_station.views.timeline import timeline
from onboard.link.idset import IdSet
from onboard.link.records.gossip import Report

# Verdicts depend on what went before, so a seek replays from the nearest earlier bookmark.
_BOOKMARKS = 24
_LEAST_BOOKMARK_GAP_S = 10.0
# Few enough that the page is still served during a long seek.
_STEPS_PER_POLL = 8


def _copied(playback: Playback) -> Playback:
    # Samples and reports never change, and are most of the model, so copies share them.
    shared: list[Sample | Report] = [*playback.fleet.history]
    for identity in playback.fleet.listener.identities.values():
        shared += identity.recent_reports.values()
    return copy.deepcopy(playback, {id(item): item for item in shared})


class Replay:
    kind: Literal["replay"] = "replay"
    station = None

    def __init__(self, log: TlogReader, launched: IdSet, extension_type: int | None) -> None:
        self._log = log
        self._extent = measure(log)
        self._playback = Playback(log, launched, extension_type)
        self._scout = Playback(log, launched, extension_type)
        """Runs ahead when there is time, so that the time line shows what is still to come."""
        self._bookmarks = [_copied(self._playback)]
        self._gap_s = max(self._extent.duration_s / _BOOKMARKS, _LEAST_BOOKMARK_GAP_S)
        self._wanted_s = 0.0
        self._speed = 1.0
        self._paused = self._seeking = False

    @property
    def fleet(self) -> Fleet:
        return self._playback.fleet

    @property
    def unix_s(self) -> float:
        return self._playback.cursor.unix_s or self._extent.start_unix_s

    def poll(self, elapsed_s: float) -> bool:
        if not self._paused and not self._is_behind():
            self._wanted_s = min(self._wanted_s + elapsed_s * self._speed, self._extent.duration_s)
        for _ in range(_STEPS_PER_POLL):
            if not self._is_behind():
                self._seeking = False
                if not self._scout.finished:
                    self._step(self._scout)
                return not self._scout.finished
            self._step(self._playback)
        return True

    def _step(self, playback: Playback) -> None:
        playback.step(self._log)
        if playback.fleet.picture.time_s >= self._bookmarks[-1].next_s + self._gap_s:
            self._bookmarks.append(_copied(playback))

    def _is_behind(self) -> bool:
        at_end = self._wanted_s >= self._extent.duration_s
        return not self._playback.finished and (at_end or self._playback.next_s <= self._wanted_s)

    def control(self, request: Control) -> None:
        self._speed = request.speed or self._speed
        self._paused = self._paused if request.paused is None else request.paused
        if request.seek_s is None:
            return
        self._wanted_s, self._seeking = min(request.seek_s, self._extent.duration_s), True
        earlier = [each for each in self._bookmarks if each.fleet.picture.time_s <= self._wanted_s]
        if not earlier[-1].fleet.picture.time_s <= self.fleet.picture.time_s <= self._wanted_s:
            self._playback = _copied(earlier[-1])

    def controls(self) -> Json:
        furthest = max(self._scout, self._playback, key=lambda each: each.cursor.offset)
        return {
            "position_s": rounded(self._wanted_s),
            "duration_s": rounded(self._extent.duration_s),
            "speed": self._speed,
            "paused": self._paused,
            "seeking": self._seeking,
            "finished": self._playback.finished,
            "timeline": timeline(furthest.fleet),
        }
