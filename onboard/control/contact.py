"""Sums up whether this drone still has its flock, for the health checks."""

import math

from onboard.control.lookout import Traffic
from onboard.control.neighbour import quiet_s
from onboard.flight.health import Company
from onboard.settings import VehicleSettings
from onboard.swarm.surroundings import Surroundings

# A drone takes its transmitter for dead when over this share of its neighbours do not hear it.
_UNHEARD_SHARE = 2 / 3
_LONGEST_GAP_S, _GAP_MARGIN = 2.0, 1.25


class Contact:
    def __init__(self, settings: VehicleSettings) -> None:
        self.cut_off = False
        """It has lost its flock: it hears nobody, or nobody hears it."""
        self._settings = settings
        self._was_heard = self._has_heard = False
        self._alone_s, self._gap_s, self._gap_ended_s = math.inf, 0.0, -math.inf
        self._due_s: float | None = None

    def company(self, time_s: float, around: Surroundings, traffic: Traffic) -> Company:
        """Newcomers have no say here, so that no number of them can stop this drone."""
        own_id = self._settings.system_id
        known = [*traffic.aircraft, *traffic.vanished, *traffic.landed]
        bodies = [each for each in known if each.peer.heard and not each.unvetted]
        reports = [report for report in around.reports if report.sender not in around.newcomers]
        doubters = [report for report in reports if own_id not in report.trusted]
        hearers = sum(own_id in report.heard for report in reports)
        self._was_heard |= hearers > 0
        self._has_heard |= bool(around.heard)
        # Only the settings can tell a radio that never worked from a drone that flies alone.
        self._due_s = self._due_s or time_s + quiet_s(self._settings)
        expected = self._settings.link.expect_neighbours and time_s >= self._due_s
        most_miss_it = len(reports) - hearers > _UNHEARD_SHARE * len(reports)
        company = Company(
            heard=len(around.heard),
            bodies=len(bodies),
            impersonated=sum(b.founder and b.id in around.rivals for b in bodies),
            measured=around.measured,
            accusers=sum(report.accuses(own_id) for report in doubters),
            supporters=len(reports) - len(doubters),
            id_taken=around.id_taken,
            unheard=most_miss_it and (self._was_heard or expected),
            isolated=expected and not self._has_heard,
            misplaced=around.own_position_false is not None,
        )
        aircraft = [each for each in known if each.peer.aircraft]
        alone = all(each.silent for each in aircraft) and any(not each.landed for each in aircraft)
        self.cut_off = (
            self._has_lost_all(time_s, alone=alone) or company.unheard or company.isolated
        )
        return company

    def _has_lost_all(self, time_s: float, *, alone: bool) -> bool:
        """On a link that delivers in bursts, the usual gap between two is no loss."""
        if alone:
            self._alone_s = min(self._alone_s, time_s)
            recent = self._alone_s - self._gap_ended_s < _LONGEST_GAP_S
            return time_s - self._alone_s >= _GAP_MARGIN * self._gap_s * recent
        if self._alone_s < time_s:
            gap_s = time_s - self._alone_s
            self._gap_s, self._gap_ended_s = gap_s * (gap_s < _LONGEST_GAP_S), time_s
            self._alone_s = math.inf
        return False
