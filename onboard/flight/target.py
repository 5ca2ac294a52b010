"""Where the target is: on its scripted path, or where a named system says that it is."""

import statistics
from collections.abc import Sequence

from onboard.flight.paths import on_path
from onboard.flight.settings import TargetSettings
from onboard.geo import LocalFrame, Motion, capped, moved
from onboard.graph.wmsr import wmsr_step
from onboard.link.gossip import Sighting
from onboard.link.telemetry import Fix
from onboard.link.track import Fit, Track

# With feed-forward, a false velocity is as good as a false position. This bounds it likewise.
MAX_CORRECTION_MPS = 0.3


class Target:
    def __init__(self, settings: TargetSettings, frame: LocalFrame) -> None:
        self._settings = settings
        self._frame = frame
        # By message id: FOLLOW_TARGET and GLOBAL_POSITION_INT run on different clocks.
        self._tracks: dict[int, Track] = {}

    def hear(self, time_s: float, message_id: int, fix: Fix) -> Fit:
        """Take a message from the named system."""
        position = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, 0.0)
        velocity = (*fix.velocity_ned_mps[:2], 0.0)
        claim = (time_s, fix.clock_s or time_s, (*position[:2], 0.0), velocity)
        track = self._tracks.get(message_id)
        if track and time_s - track.heard_s <= self._settings.timeout_s:
            return track.offer(*claim)
        self._tracks[message_id] = Track(*claim)
        return Fit.FRESH

    def _own_track(self, time_s: float) -> Track | None:
        for _, track in sorted(self._tracks.items(), reverse=True):
            if time_s - track.heard_s <= self._settings.timeout_s:
                return track
        return None

    def sighting(self, time_s: float) -> Sighting | None:
        """What to tell the neighbours. Only first-hand knowledge is shared, so none echoes."""
        track = self._own_track(time_s)
        if track is None:
            return None
        latitude_deg, longitude_deg, _ = self._frame.to_global(track.position_at(time_s))
        north, east, _ = track.velocity_ned_mps
        return Sighting(latitude_deg, longitude_deg, north, east, time_s - track.heard_s)

    def locate(
        self, time_s: float, path_s: float, sightings: Sequence[tuple[float, Sighting]]
    ) -> Motion | None:
        """The target at ground level, given trusted neighbours' sightings and when each came."""
        if self._settings.system_id is None:
            return on_path(self._settings, path_s)
        others = [
            self._estimate(sighting, time_s - heard_s)
            for heard_s, sighting in sightings
            if time_s - heard_s + sighting.age_s <= self._settings.timeout_s
        ]
        track = self._own_track(time_s)
        if track:
            return self._agree(Motion(track.position_at(time_s), track.velocity_ned_mps), others)
        if len(others) <= 2 * self._settings.adversaries:
            return None
        # With no estimate of our own, W-MSR's trimming is carried to its end: the median.
        north_m, east_m, north, east = map(statistics.median, zip(*others, strict=True))
        return Motion((north_m, east_m, 0.0), (north, east, 0.0))

    def _estimate(self, sighting: Sighting, since_s: float) -> tuple[float, ...]:
        velocity = (sighting.north_mps, sighting.east_mps, 0.0)
        position = self._frame.to_ned(sighting.latitude_deg, sighting.longitude_deg, 0.0)
        return *moved(position, velocity, since_s)[:2], *velocity[:2]

    def _agree(self, own: Motion, others: list[tuple[float, ...]]) -> Motion:
        """One W-MSR step per axis. The caps hold even with more liars than W-MSR was told of."""
        north_m, east_m, north, east = (
            wmsr_step(value, [other[axis] for other in others], self._settings.adversaries) - value
            for axis, value in enumerate((*own.position_ned_m[:2], *own.velocity_ned_mps[:2]))
        )
        shift = capped((north_m, east_m, 0.0), self._settings.max_correction_m)
        drift = capped((north, east, 0.0), MAX_CORRECTION_MPS)
        return Motion(moved(own.position_ned_m, shift, 1), moved(own.velocity_ned_mps, drift, 1))
