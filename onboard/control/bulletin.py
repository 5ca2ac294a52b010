"""What the flying half tells its neighbours and the station, and how often."""

import math

from onboard.base.geo import ZERO, LocalFrame
from onboard.control.lookout import Traffic
from onboard.link.cadence import Every
from onboard.link.records.condition import Condition, Quality, encode_condition
from onboard.link.records.doubts import encode_doubts
from onboard.link.records.hazards import Hazards, LastHeard, encode_hazards
from onboard.link.records.pace import MOST_ECHOES, PaceReport, encode_pace
from onboard.settings import VehicleSettings

_CONDITION_S, _BAD_CONDITION_S = 1.0, 0.2
# A change goes out with every position for this long, to get through a lossy link at once.
_NEWS_S = 0.4
_NEWS_MPS = 0.1
# When there is no more to warn of, this many empty records say so.
_ALL_CLEARS = 3


class Bulletin:
    def __init__(self, settings: VehicleSettings) -> None:
        round_s, timing = 1 / settings.rate_hz, settings.link.timing
        self._frame = LocalFrame(settings.origin)
        self._routine = Every(_CONDITION_S, round_s)
        self._urgent = Every(_BAD_CONDITION_S, round_s)
        self._paces = Every(timing.status_s, round_s)
        self._positions = Every(timing.position_s, round_s)
        self._warnings = Every(2 * timing.status_s, round_s)
        self._hazards_left = self._doubts_left = self._echoed = 0
        self._condition, self._condition_s = (Quality.GOOD, False, False), -math.inf
        self._pace, self._pace_s = PaceReport(ZERO, None), -math.inf

    def records(
        self, time_s: float, condition: Condition, pace: PaceReport, traffic: Traffic
    ) -> list[bytes]:
        records = self._own_condition(time_s, condition) + self.own_pace(time_s, pace, traffic)
        if not condition.cut_off and self._warnings.due(time_s):
            records += self._hazards(time_s, traffic) + self._doubts(traffic)
        return records

    def _own_condition(self, time_s: float, condition: Condition) -> list[bytes]:
        news = (condition.quality, condition.cut_off, condition.offboard)
        if news != self._condition:
            self._condition, self._condition_s = news, time_s
        bad = condition.quality is not Quality.GOOD or condition.cut_off
        due = (self._urgent if bad else self._routine).due(time_s)
        return [encode_condition(condition)] if due or time_s - self._condition_s < _NEWS_S else []

    def own_pace(self, time_s: float, pace: PaceReport, traffic: Traffic) -> list[bytes]:
        if _is_news(pace, self._pace):
            self._pace, self._pace_s = pace, time_s
        news = time_s - self._pace_s < _NEWS_S and self._positions.due(time_s)
        if not self._paces.due(time_s):
            return [encode_pace(pace, {})] * news
        heard = [each for each in (*traffic.aircraft, *traffic.landed) if not each.silent]
        first = self._echoed % max(len(heard), 1)
        self._echoed += MOST_ECHOES
        echoed = (heard[first:] + heard[:first])[:MOST_ECHOES]
        return [encode_pace(pace, {each.id: each.clock.lead_s for each in echoed})]

    def _hazards(self, time_s: float, traffic: Traffic) -> list[bytes]:
        """Hearsay is not passed on, so no rumour lives on."""
        founders = [each for each in traffic.aircraft if each.peer.founder and each.first_hand]
        silent = {
            each.id: LastHeard(
                time_s - each.sent_s,
                self._frame.to_global(each.claim.position_ned_m),
                each.claim.velocity_ned_mps[:2],
            )
            for each in founders
            # One without a position is on the ground before anyone could arrive.
            if each.silent and not each.failing
        }
        rejected = (each for each in founders if not (each.silent or each.peer.trusted))
        hazards = Hazards(frozenset(each.id for each in rejected), silent)
        self._hazards_left = _ALL_CLEARS + 1 if any(hazards) else max(self._hazards_left - 1, 0)
        return [encode_hazards(hazards)] if self._hazards_left else []

    def _doubts(self, traffic: Traffic) -> list[bytes]:
        doubts = {each.id: each.doubt for each in traffic.aircraft if each.doubt}
        self._doubts_left = _ALL_CLEARS + 1 if doubts else max(self._doubts_left - 1, 0)
        return [encode_doubts(doubts)] if self._doubts_left else []


def _is_news(now: PaceReport, told: PaceReport) -> bool:
    if now.apart != told.apart or (now.vote_ned_mps is None) != (told.vote_ned_mps is None):
        return True
    vote_mps = math.dist(now.vote_ned_mps or ZERO, told.vote_ned_mps or ZERO)
    return max(vote_mps, math.dist(now.pace_ned_mps, told.pace_ned_mps)) > _NEWS_MPS
