"""Follows a named system, such as a vehicle or a phone, as the target."""

import math
import statistics
from collections.abc import Sequence

from onboard.base.geo import LocalFrame, Motion, capped, moved
from onboard.graph.wmsr import wmsr_step
from onboard.link.records.gossip import Sighting
from onboard.link.telemetry import Fix
from onboard.link.track import Fit, Track
from onboard.settings.mission import TargetSettings

# The most that the neighbours can change our estimate of the target's velocity. With feed-forward,
# a false velocity moves the flock just as a false position does.
_MAX_CORRECTION_MPS = 0.3
_SAME_TARGET_M = 20.0
# For a proven target both caps shrink to this share. Its messages cannot be forged, so the
# neighbours have only noise to correct.
_PROVEN_SHARE = 0.15


class Target:
    def __init__(self, settings: TargetSettings, frame: LocalFrame) -> None:
        self._settings = settings
        self._frame = frame
        self._track: Track | None = None
        self._message_id = 0
        self._down_m = 0.0

    def hear(self, time_s: float, message_id: int, fix: Fix) -> Fit:
        """Take a message from the named system."""
        north_m, east_m, down_m = self._frame.to_ned(*fix[1:4])
        # Altitude is left out of the track, because a phone's jumps by many metres.
        position, velocity = (north_m, east_m, 0.0), (*fix.velocity_ned_mps[:2], 0.0)
        track = self._own_track(time_s)
        if track is None:
            self._track = Track(time_s, fix.clock_s or time_s, position, velocity)
            self._message_id, fit = message_id, Fit.FRESH
        elif message_id == self._message_id:
            fit = track.offer(time_s, fix.clock_s or time_s, position, velocity)
        else:
            # The two messages run on different clocks. The first one heard is the one followed.
            agrees = math.dist(position, track.position_at(time_s)) < _SAME_TARGET_M
            return Fit.FRESH if agrees else Fit.CONFLICT
        if fit is Fit.FRESH:
            self._down_m = down_m
        return fit

    def forget(self) -> None:
        self._track = None

    def _own_track(self, time_s: float) -> Track | None:
        track = self._track
        return track if track and time_s - track.heard_s <= self._settings.timeout_s else None

    def body(self, time_s: float) -> Track | None:
        """The named system as something to keep clear of."""
        track = self._own_track(time_s)
        if track is None:
            return None
        position = (*track.position_ned_m[:2], self._down_m)
        return Track(track.heard_s, track.clock_s, position, track.velocity_ned_mps)

    def sighting(self, time_s: float) -> Sighting | None:
        """What to tell the neighbours. It is only what we heard ourselves, so no rumour circles."""
        track = self._own_track(time_s)
        if track is None:
            return None
        latitude_deg, longitude_deg, _ = self._frame.to_global(track.position_at(time_s))
        north, east, _ = track.velocity_ned_mps
        return Sighting(latitude_deg, longitude_deg, north, east, time_s - track.heard_s)

    def locate(
        self, time_s: float, sightings: Sequence[tuple[float, Sighting]], *, proven: bool = False
    ) -> Motion | None:
        """The target at ground level, given trusted neighbours' sightings and when each came."""
        if self._settings.system_id is None:
            return None
        others = [
            self._estimate(sighting, time_s - heard_s)
            for heard_s, sighting in sightings
            if time_s - heard_s + sighting.age_s <= self._settings.timeout_s
        ]
        track = self._own_track(time_s)
        if track:
            return self._agree(
                Motion(track.position_at(time_s), track.velocity_ned_mps), others, proven
            )
        if len(others) <= 2 * self._settings.adversaries:
            return None
        # With no estimate of our own, W-MSR's trimming is carried to its end: the median.
        north_m, east_m, north, east = map(statistics.median, zip(*others, strict=True))
        return Motion((north_m, east_m, 0.0), (north, east, 0.0))

    def _estimate(self, sighting: Sighting, since_s: float) -> tuple[float, ...]:
        velocity = (sighting.north_mps, sighting.east_mps, 0.0)
        position = self._frame.to_ned(sighting.latitude_deg, sighting.longitude_deg, 0.0)
        return *moved(position, velocity, since_s)[:2], *velocity[:2]

    def _agree(self, own: Motion, others: list[tuple[float, ...]], proven: bool) -> Motion:
        """One W-MSR step per axis. The caps hold even with more liars than W-MSR was told of."""
        north_m, east_m, north, east = (
            wmsr_step(value, [other[axis] for other in others], self._settings.adversaries) - value
            for axis, value in enumerate((*own.position_ned_m[:2], *own.velocity_ned_mps[:2]))
        )
        share = _PROVEN_SHARE if proven else 1.0
        shift = capped((north_m, east_m, 0.0), share * self._settings.max_correction_m)
        drift = capped((north, east, 0.0), share * _MAX_CORRECTION_MPS)
        return Motion(moved(own.position_ned_m, shift, 1), moved(own.velocity_ned_mps, drift, 1))
