"""One drone's part in a route: its votes, its lane, its camera and its nose."""

import math
from collections import Counter
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Motion, moved
from onboard.flight.situation import Situation
from onboard.link.cadence import Every
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY
from onboard.link.records.status import State
from onboard.link.records.survey import SweepReport, decode_sweep, encode_sweep
from onboard.link.telemetry import MalformedError
from onboard.route.abreast import Abreast, Sweep
from onboard.route.lanes import Lane
from onboard.route.track import Phase, Stop, Trajectory
from onboard.settings import VehicleSettings
from onboard.settings.route import Action
from onboard.survey.camera import Camera
from onboard.survey.coverage import ON_LANE_M, Run, Witness
from onboard.survey.nose import Nose, bearing_deg
from onboard.survey.vote import Votes, has_quorum

# In shares of a vote's length: when it is counted, and how long a drone must have listened by then.
_COUNTED_AT, _LISTENS = 0.7, 0.5
_FASTER_IN_A_VOTE = 4
_WATCH_S = 0.25
_ON_ITS_WAY = (State.ARMING, State.TAKING_OFF, State.ENGAGING, State.FLOCKING)
# Round a bend, the nose follows the lane over this much of it.
_CHORD_M = 2.0
# Further than a round's flight. The drone has joined its lane midway.
_LONGEST_STEP_M = 6.0


def vote_s(settings: VehicleSettings) -> float:
    """For how long the line waits at each vote."""
    return 2.0 + 4 * settings.link.timing.status_s


class Along(NamedTuple):
    """Where the flock is on its track."""

    route: int
    """Names the track, as `SweepReport.route` does."""
    track: Trajectory | None
    time_s: float


class Work(NamedTuple):
    heading_deg: float | None = None
    actions: tuple[Action, ...] = ()
    """For PX4."""
    records: tuple[bytes, ...] = ()


class Surveyor:
    """Each round calls `vote`, and then `work` on the track that has the sweeps it returned."""

    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        round_s, status_s = 1 / settings.rate_hz, settings.link.timing.status_s
        self.on_lane = False
        self._own_id, self._dropped = settings.system_id, dropped
        self._vote_s = vote_s(settings)
        self._camera = Camera(LocalFrame(settings.origin))
        self._nose = Nose(round_s) if settings.flock.heading == "track" else None
        self._routine = Every(status_s, round_s)
        self._urgent = Every(status_s / _FASTER_IN_A_VOTE, round_s)
        self._watching = Every(_WATCH_S, round_s)
        self._sent = 0
        self._begin(None)

    def _begin(self, route: int | None) -> None:
        self._route, self._votes = route, Votes((1 - _COUNTED_AT) * self._vote_s)
        self._ready_s = math.inf
        self._cued_s: float | None = None
        self._lined_up = 0
        self._begin_sweep(0)

    def _begin_sweep(self, sweep: int) -> None:
        self._sweep, self._witness = sweep, Witness()
        self._runs: list[Run] = []
        self._marks: list[tuple[float, Action]] = []
        """Those of the last run that are still to come."""

    def vote(self, now: Situation, state: State, along: Along) -> tuple[Sweep, ...]:
        """The sweeps of this route, as far as they are agreed."""
        route, track, time_s = along
        if route != self._route or (time_s <= 0 and (self._votes.sweeps or self._cued_s)):
            self._begin(route)
        if not isinstance(track, Abreast):
            return ()
        around, votes = now.around, self._votes
        self._hear(now)
        ready = state in _ON_ITS_WAY and now.own is not None
        self._ready_s = min(self._ready_s, now.time_s) if ready else math.inf
        if now.time_s - self._ready_s < _LISTENS * self._vote_s or time_s <= 0:
            return votes.sweeps

        voters, before = around.trusted - around.newcomers, votes.sweeps
        known = frozenset(k for k, peer in around.peers.items() if peer.founder) | {self._own_id}
        lanes = frozenset(track.lanes)
        votes.settle(now.time_s, voters, known, lanes)
        votes.follow(voters, len(track.votes_s))
        quorate = has_quorum(around.heard | {self._own_id}, before[-1].crew if before else known)
        if quorate and votes.sweeps == before and self._is_due(track, time_s):
            left = before[-1].lanes if before else lanes
            votes.count(now.time_s, self._ballot(now, track), voters, known, left)
        return votes.sweeps

    def _is_due(self, track: Abreast, time_s: float) -> bool:
        """A vote that was missed is held late, unless the line has turned for home since."""
        decided = len(self._votes.sweeps)
        if decided >= len(track.votes_s):
            return False
        if decided and track.at(time_s)[1].phase is Phase.HOME:
            return False
        return time_s >= track.votes_s[decided] - (1 - _COUNTED_AT) * self._vote_s

    def _hear(self, now: Situation) -> None:
        for sender, body in now.around.records.get(Kind.SWEEP, ()):
            try:
                report = decode_sweep(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1
                continue
            if report.route == self._route and sender in now.around.trusted:
                self._votes.hear(sender, report)
                if report.vote == self._sweep and not report.decided:
                    self._witness.hear(sender, report.flown)

    @property
    def _flown(self) -> frozenset[int]:
        return frozenset(abs(run.lane.number) for run in self._runs if run.covers())

    def _ballot(self, now: Situation, track: Abreast) -> Sweep:
        sweeps, around = self._votes.sweeps, now.around
        own = {self._own_id} if self._ready_s < math.inf else NOBODY
        lanes = sweeps[-1].lanes if sweeps else frozenset(track.lanes)
        crew = self._votes.ready(around.trusted - around.newcomers) | own
        return Sweep(crew, lanes - self._flown - self._witness.flown)

    def work(self, now: Situation, state: State, along: Along, goal: Motion | None) -> Work:
        """`goal` is None for a drone that has left the flock, as it does to land."""
        _, track, time_s = along
        stop = track.at(time_s)[1] if track and time_s >= 0 else None
        lanes: dict[int, Lane] = {}
        records: list[bytes] = []
        if isinstance(track, Abreast):
            if len(track.sweeps) != self._sweep:
                self._begin_sweep(len(track.sweeps))
            if stop and track.sweeps:
                lanes = {drone: track.lane(number) for drone, number in stop.lanes.items()}
            records += self._reports(now, track, voting=bool(stop and stop.votes))
        lane = lanes.pop(self._own_id, None)
        under_way = bool(stop and not stop.lining_up)
        if isinstance(track, Abreast) and self._watching.due(now.time_s):
            self._witness.watch(now.time_s, now.around, lanes if under_way else {})

        number = abs(self._runs[-1].lane.number) if self._runs and (lane or self._marks) else 0
        records += self._camera.records(now.time_s, now.unix_s, now.vehicle, number)
        actions, heading_deg = list[Action](), None
        self.on_lane = bool(lane) and under_way
        flocking = state is State.FLOCKING and goal is not None
        if flocking:
            actions += self._cues(track, time_s)
        # A drone that is told to hold still brakes along its lane.
        if not (flocking or state is State.HOLDING):
            actions += self._camera.stop
        elif now.own:
            actions += self._on_lane(now, now.own, lane, under_way)
        if self._nose and flocking and goal and now.own:
            given_deg = _heading_deg(stop, lane, now.own)
            heading_deg = self._nose.turn(now.vehicle.heading_deg, given_deg, goal[1])
        elif self._nose:
            self._nose.release()
        return Work(heading_deg, self._camera.send(actions), tuple(records))

    def _cues(self, track: Trajectory | None, time_s: float) -> list[Action]:
        """The items that are for every drone. A new track first stops what the last one began."""
        first, since_s = self._cued_s is None, self._cued_s or 0.0
        self._cued_s = max(time_s, since_s)
        due = [
            action
            for due_s, action in (track.cues if track else ())
            if (first or since_s < due_s) and due_s <= max(time_s, 0.0)
        ]
        return self._camera.stop * first + due

    def _on_lane(
        self, now: Situation, own: Motion, lane: Lane | None, under_way: bool
    ) -> list[Action]:
        """They go by where the drone is, so one that lags still starts in the right place."""
        actions: list[Action] = []
        if lane and lane.number != self._lined_up:
            self._lined_up, actions = lane.number, list(lane.setup)
        if lane and under_way and (not self._runs or self._runs[-1].lane.number != lane.number):
            self._runs.append(Run(lane))
            self._marks, actions = list(lane.marks), actions + self._camera.stop
        if not self._runs:
            return actions
        run, (here, velocity) = self._runs[-1], own
        works = self._camera.keeps_up(here, math.hypot(*velocity))
        works &= run.lane.locate(here)[0] - run.along_m < _LONGEST_STEP_M
        run.advance(now.time_s, here, ON_LANE_M, works=works)
        if run.aside_m <= 2 * ON_LANE_M:
            while self._marks and self._marks[0][0] <= run.along_m:
                actions.append(self._marks.pop(0)[1])
        elif self._marks and not self.on_lane:
            self._marks, actions = [], actions + self._camera.stop
        return actions

    def _reports(self, now: Situation, track: Abreast, *, voting: bool) -> list[bytes]:
        """How it would vote next, and one earlier result. In a vote that is the newest."""
        if not (self._urgent if voting else self._routine).due(now.time_s):
            return []
        route, sweeps, reports = self._route or 0, self._votes.sweeps, []
        ready = self._ready_s < math.inf
        if len(sweeps) < len(track.votes_s):
            ballot = self._ballot(now, track)
            reports.append(SweepReport(route, len(sweeps), ballot, False, ready, self._flown))
        if sweeps:
            self._sent += 1
            vote = len(sweeps) - 1 if voting else self._sent % len(sweeps)
            reports.append(SweepReport(route, vote, sweeps[vote], True, ready))
        return [encode_sweep(report) for report in reports]


def _heading_deg(stop: Stop | None, lane: Lane | None, own: Motion) -> float | None:
    """The plan's own heading, or that of the lane which the drone is on or is making for."""
    if stop and stop.heading_deg is not None:
        return stop.heading_deg
    if not (lane and stop):
        return None
    along_m = 0.0 if stop.lining_up else lane.locate(own.position_ned_m)[0]
    behind, ahead = (lane.point_at(along_m + side * _CHORD_M / 2) for side in (-1, 1))
    return bearing_deg(moved(ahead, behind, -1))
