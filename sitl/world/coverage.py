"""How much of a survey's lanes the photos cover, judged from where they were truly taken."""

from typing import Any

import numpy as np

from onboard.route.lanes import Lane, lanes_of, spacing_m
from onboard.route.track import Trajectory
from onboard.survey.coverage import ON_LANE_M
from sitl.scenario import Scenario
from sitl.world.camera import Exposure

_STEP_M = 0.5
# PX4 looks at the distance 20 times a second, so its photos are a little further apart than asked.
_REACH = 0.55
_DEVIATIONS = 3.0


class Coverage:
    def __init__(self, scenario: Scenario) -> None:
        vehicle = scenario.vehicle
        self._within_m = ON_LANE_M + _DEVIATIONS * (vehicle.gnss_error_m + vehicle.gnss_drift_m)
        self._track: Trajectory | None = None
        self._lanes: list[Lane] = []
        self._photos: list[tuple[float, Exposure]] = []

    def follow(self, track: Trajectory | None) -> None:
        """The last track that had lanes is the one that is judged."""
        if track and track is not self._track:
            self._track = track
            lanes = getattr(track, "lanes", None) or lanes_of(track.stops)
            self._lanes = list(lanes.values()) or self._lanes

    def add(self, time_s: float, exposure: Exposure) -> None:
        self._photos.append((time_s, exposure))

    def summary(self) -> dict[str, Any]:
        """Nothing, unless the lanes are to be photographed by distance."""
        covered = np.concatenate([np.zeros(0, np.bool_), *map(self._covered, self._lanes)])
        if not covered.size:
            return {}
        times_s = [time_s for time_s, _ in self._photos] or [0.0]
        return {
            "photos": len(self._photos),
            "coverage": round(float(covered.mean()), 4),
            "survey_s": round(times_s[-1] - times_s[0], 1),
        }

    def _covered(self, lane: Lane) -> Any:
        """For each step along the lane."""
        apart_m = max((spacing_m(action) or 0.0 for _, action in lane.marks), default=0.0)
        steps_m = np.arange(*lane.span_m, _STEP_M) if apart_m else np.zeros(0)
        places = (lane.locate(photo.position_ned_m) for _, photo in self._photos)
        along_m = np.array([along_m for along_m, aside_m in places if aside_m <= self._within_m])
        return (abs(steps_m[:, None] - along_m) <= _REACH * apart_m).any(axis=1)
