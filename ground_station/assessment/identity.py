"""What one system id has said. None of it is believed here."""

import math
from dataclasses import dataclass, field

from onboard.base.geo import LocalFrame, Origin, moved
from onboard.graph.fram import is_newer
from onboard.link.records.gossip import Report
from onboard.link.records.status import State, Status
from onboard.link.telemetry import Fix, Heartbeat
from onboard.link.track import Fit, Track

STALE_S = 2.0
# The station is not told the link's profile, so these suit the slower one.
_REPORT_LIFE_S = 3.5
_STATUS_LIFE_S = 6.5
# Two transmitters count as sharing an id until this long after the last clash.
_CONTEST_S = 2.0
_REMEMBERED_REPORTS = 64
_MOST_REPORTS_PER_S = 100
# A drone takes its estimator's resets out of what it sends, so a step of this size is not flight.
_JUMP_M = 1.5
_HARDEST_MPS2 = 10.0

Place = tuple[float, float]
"""Latitude and longitude in degrees."""


def frame_at(place: Place) -> LocalFrame:
    # Unvalidated, because a claim from the air may lie outside what a settings file allows.
    return LocalFrame(
        Origin.model_construct(latitude_deg=place[0], longitude_deg=place[1], altitude_m=0.0)
    )


@dataclass(slots=True)
class Identity:
    first_s: float
    heard_s: float
    fix: Fix | None = None
    fix_s: float = -math.inf
    height_m: float | None = None
    """The `relative_alt` that came with `fix`."""
    has_jumped: bool = False
    """In the air, its position has at some time moved as no drone can."""
    broadcast: "Identity | None" = None
    """As it was heard, where the position above is from the drone's own log."""
    proven: bool = False
    """It signs what it sends, so nobody else can speak for it."""
    enrolled: bool = False
    heartbeat: Heartbeat | None = None
    heartbeat_s: float = -math.inf
    disarmed_s: float = -math.inf
    """When it was last heard to change from armed to disarmed."""
    report: Report | None = None
    report_s: float = -math.inf
    has_levels: bool = True
    """False for a report that was made up from a drone's own log, which holds only its votes."""
    reports_heard: int = 0
    reports_missed: int = 0
    longest_silence: tuple[float, float] = (0.0, 0.0)
    """Its length and its start, among those that have ended."""
    status: Status | None = None
    status_s: float = -math.inf
    fix_at_status: Fix | None = None
    clash_s: float = -math.inf
    _track: tuple[LocalFrame, Track] | None = None
    recent_reports: dict[int, Report] = field(default_factory=dict)
    records: dict[int, tuple[float, bytes]] = field(default_factory=dict)
    """For each other kind of record, when the newest came, and its body."""

    def hear(self, time_s: float) -> None:
        self.longest_silence = max(self.longest_silence, (time_s - self.heard_s, self.heard_s))
        self.heard_s = time_s

    def hear_heartbeat(self, time_s: float, heartbeat: Heartbeat) -> None:
        if self.heartbeat and self.heartbeat.armed and not heartbeat.armed:
            self.disarmed_s = time_s
        self.heartbeat, self.heartbeat_s = heartbeat, time_s

    def hear_position(self, time_s: float, fix: Fix, height_m: float | None = None) -> None:
        self.has_jumped |= self._is_a_jump(time_s, fix)
        if self.proven or self._track is None or time_s - self.fix_s > STALE_S:
            # Each track has its own frame, so that no sender chooses the map of another.
            frame = frame_at(fix[1:3])
            track = Track(time_s, fix.clock_s, frame.to_ned(*fix[1:4]), fix.velocity_ned_mps)
            self._track, fit = (frame, track), Fit.FRESH
        else:
            frame, track = self._track
            fit = track.offer(time_s, fix.clock_s, frame.to_ned(*fix[1:4]), fix.velocity_ned_mps)
        if fit is Fit.FRESH:
            self.fix, self.fix_s, self.height_m = fix, time_s, height_m
        elif fit is Fit.CONFLICT:
            self.clash_s = time_s

    def _is_a_jump(self, time_s: float, fix: Fix) -> bool:
        if not (self.fix and self._track and self.heartbeat and self.heartbeat.armed):
            return False
        step_s = fix.clock_s - self.fix.clock_s
        if not 0 <= step_s <= STALE_S or time_s - self.fix_s > STALE_S:
            return False
        frame, _ = self._track
        miss_m = moved(frame.to_ned(*fix[1:4]), frame.to_ned(*self.fix[1:4]), -1)
        for each in (self.fix, fix):
            miss_m = moved(miss_m, each.velocity_ned_mps, -step_s / 2)
        return math.hypot(*miss_m) > _JUMP_M + _HARDEST_MPS2 * step_s**2 / 4

    def hear_report(self, time_s: float, report: Report) -> None:
        """An impostor that sends no position still shows, as a second series of reports."""
        newest = self.report if time_s - self.report_s <= STALE_S and not self.proven else None
        if newest is None:
            self.recent_reports.clear()
        if newest is None or is_newer(report.sequence, newest.sequence):
            self._count(time_s, report)
            self.report, self.report_s = report, time_s
        elif (newest.sequence - report.sequence) % 65536 >= _REMEMBERED_REPORTS:
            self.clash_s = time_s
            return
        if self.recent_reports.setdefault(report.sequence, report) != report:
            self.clash_s = time_s
        if len(self.recent_reports) > _REMEMBERED_REPORTS:
            del self.recent_reports[next(iter(self.recent_reports))]

    def _count(self, time_s: float, report: Report) -> None:
        missed = (report.sequence - self.report.sequence - 1) % 65536 if self.report else 0
        # More than it can have sent in the time means that it has restarted.
        if missed <= _MOST_REPORTS_PER_S * (time_s - self.report_s + STALE_S):
            self.reports_missed += missed
        self.reports_heard += 1

    def hear_status(self, time_s: float, status: Status) -> None:
        self.status, self.status_s, self.fix_at_status = status, time_s, self.fix

    @property
    def is_airborne(self) -> bool:
        """Armed counts as airborne. With no heartbeat, so does any state but waiting and ended."""
        if self.heartbeat:
            return self.heartbeat.armed
        return self.status is None or self.status.state not in (State.WAITING, State.ENDED)

    def is_stale(self, time_s: float) -> bool:
        return time_s - self.heard_s > STALE_S

    def is_contested(self, time_s: float) -> bool:
        return time_s - self.clash_s <= _CONTEST_S

    def current_fix(self, time_s: float) -> Fix | None:
        return self.fix if time_s - self.fix_s <= STALE_S else None

    def current_report(self, time_s: float) -> Report | None:
        return self.report if time_s - self.report_s <= _REPORT_LIFE_S else None

    def current_status(self, time_s: float) -> Status | None:
        return self.status if time_s - self.status_s <= _STATUS_LIFE_S else None

    def link_percent(self) -> int | None:
        """The share of its recent reports that reached the station."""
        if self.report is None or not self.recent_reports:
            return None
        sent = 1 + max(
            (self.report.sequence - sequence) % 65536 for sequence in self.recent_reports
        )
        return round(100 * len(self.recent_reports) / sent)
