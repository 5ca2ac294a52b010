"""Which lanes of a sweep have been flown, as one drone can tell."""

from collections.abc import Mapping
from dataclasses import dataclass

from onboard.base.geo import Vector
from onboard.link.idset import IdSet
from onboard.route.lanes import Lane
from onboard.swarm.surroundings import Surroundings

ON_LANE_M = 2.5
"""A photo counts if it is taken this near the lane."""
REACHED_M = 0.5
"""A drone that stops on a point has passed it once it is this near."""
_ENOUGH = 0.98
# Others see only some of a drone's positions, so they leave the close cases to it.
_SEEN_ON_LANE_M, _SEEN_ENOUGH = 4.0, 0.9
# An attack has gone on for a while by the time that it is found out.
_SUSPECT_BEFORE_S = 20.0


@dataclass
class Run:
    """One drone's way along one lane."""

    lane: Lane
    along_m: float = 0.0
    """The furthest that it has come."""
    aside_m: float = 0.0
    covered_m: float = 0.0
    moved_s: float = 0.0
    """When it last covered anything."""

    def advance(self, time_s: float, position: Vector, within_m: float, *, works: bool) -> None:
        along_m, self.aside_m = self.lane.locate(position)
        start_m, end_m = self.lane.span_m
        step_m = min(along_m + REACHED_M, end_m) - max(self.along_m, start_m)
        if step_m > 0 and works and self.aside_m <= within_m:
            self.covered_m, self.moved_s = self.covered_m + step_m, time_s
        self.along_m = max(self.along_m, along_m + REACHED_M)

    def covers(self, share: float = _ENOUGH) -> bool:
        start_m, end_m = self.lane.span_m
        return self.covered_m >= share * (end_m - start_m)


class Witness:
    """A neighbour's lane counts if it says so, its positions agree, and it was not suspected."""

    def __init__(self) -> None:
        self._runs: dict[int, list[Run]] = {}
        self._claims: dict[int, IdSet] = {}
        self._void: set[int] = set()

    def hear(self, drone: int, flown: IdSet) -> None:
        self._claims[drone] = flown

    def watch(self, time_s: float, around: Surroundings, on_lanes: Mapping[int, Lane]) -> None:
        for drone, lane in on_lanes.items():
            runs = self._runs.setdefault(drone, [])
            if not runs or runs[-1].lane.number != lane.number:
                runs.append(Run(lane))
        for drone, runs in self._runs.items():
            if track := around.tracks.get(drone):
                runs[-1].advance(time_s, track.position_ned_m, _SEEN_ON_LANE_M, works=True)
            rejected = drone in around.heard and drone not in around.trusted
            if rejected or drone in around.located:
                recent = (run for run in runs if time_s - run.moved_s < _SUSPECT_BEFORE_S)
                self._void |= {abs(run.lane.number) for run in recent}

    @property
    def flown(self) -> set[int]:
        return {
            number
            for drone, runs in self._runs.items()
            for run in runs
            if (number := abs(run.lane.number)) in self._claims.get(drone, ())
            and run.covers(_SEEN_ENOUGH)
        } - self._void
