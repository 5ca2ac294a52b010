"""A survey as the launched drones report it: the lanes that are left, and the photos taken."""

from collections import Counter
from typing import NamedTuple

from ground_station.assessment.record import Fact
from ground_station.ids import format_ids
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.survey import Photo, SweepReport, decode_photos, decode_sweep

KINDS = (Kind.SWEEP, Kind.PHOTO)
# More than a battery's worth.
_MOST_PHOTOS_EACH = 20_000
# PX4 counts from 0 again after a reboot, which takes longer than this.
_SAME_PHOTO_S = 5.0
# Three of the slower link's statuses.
_REPORT_LIFE_S = 6.5


class Coverage(NamedTuple):
    lanes: IdSet
    left: IdSet
    finished: bool
    """The drones will fly no more of it."""

    def in_words(self) -> str:
        flown = f"{len(self.lanes - self.left)} of {len(self.lanes)} lanes covered"
        left = "Not covered" if self.finished else "To fly"
        return f"{flown}. {left}: {format_ids(self.left)}" if self.left else flown


class SurveyLog:
    def __init__(self) -> None:
        self.photos: dict[int, list[Photo]] = {}
        """By drone."""
        self.coverage: Coverage | None = None
        self._numbered: dict[tuple[int, int], int] = {}
        """Where in its drone's list the newest photo of each number is."""
        self._reports: dict[int, tuple[float, SweepReport]] = {}
        """Each drone's furthest vote."""
        self._lanes: dict[int, IdSet] = {}
        """All of its route's, as each drone has them."""

    def hear(self, time_s: float, drone: int, kind: int, body: bytes) -> None:
        """Raises `MalformedError`."""
        if kind == Kind.PHOTO:
            for photo in decode_photos(body):
                self.add(drone, photo)
            return
        report = decode_sweep(body)
        heard_s, last = self._reports.get(drone, (time_s, report))
        is_over = time_s - heard_s > _REPORT_LIFE_S or report.route != last.route
        if is_over or (report.vote, report.decided) >= (last.vote, last.decided):
            self._reports[drone] = time_s, report
        if report.vote == 0:
            self._lanes[drone] = report.sweep.lanes

    def add(self, drone: int, photo: Photo) -> None:
        photos = self.photos.setdefault(drone, [])
        known = self._numbered.get((drone, photo.number))
        if known is not None and abs(photos[known].unix_s - photo.unix_s) < _SAME_PHOTO_S:
            # A drone's own log does not hold the lane.
            photos[known] = photos[known]._replace(lane=photos[known].lane or photo.lane)
        elif len(photos) < _MOST_PHOTOS_EACH:
            self._numbered[drone, photo.number] = len(photos)
            photos.append(photo)

    def assess(self, time_s: float, believed: IdSet) -> list[Fact]:
        """A lane is left unless most of the drones that still report say that it has been flown."""
        reports = {
            drone: report
            for drone, (heard_s, report) in self._reports.items()
            if drone in believed and time_s - heard_s <= _REPORT_LIFE_S
        }
        plans = Counter(self._lanes[drone] for drone in reports if drone in self._lanes)
        if plans:
            lanes = plans.most_common(1)[0][0]
            doubts = Counter(lane for each in reports.values() for lane in each.sweep.lanes)
            left = frozenset(lane for lane in lanes if 2 * doubts[lane] >= len(reports))
            finished = 2 * sum(each.decided for each in reports.values()) > len(reports)
            self.coverage = Coverage(lanes, left, finished) if lanes else None
        elif self.coverage:
            self.coverage = self.coverage._replace(finished=True)
        if not (self.coverage and self.coverage.finished and self.coverage.left):
            return []
        return [Fact("uncovered", NOBODY, f"Survey: {self.coverage.in_words()}", "warning")]
