"""Which pace this drone asks for, whose votes it counts, and when it keeps a pace of its own."""

import math
from collections.abc import Sequence

from onboard.base.geo import ZERO, Motion, Vector, capped, dot, level, moved
from onboard.control.neighbour import Neighbour
from onboard.control.pace import Ballot, Pace, median
from onboard.flight.response import RESPONSE_S, braking_mps2
from onboard.link.records.pace import PaceReport
from onboard.settings import VehicleSettings

AT_REST_MPS = 0.5
# A drone that is far from its place votes to get there with this share of the pull.
_CATCH_UP = 0.5
# In separations. A held drone stops voting when none that wants to move is this near.
_NEAR = 4.0
# When the whole link is lost, each drone brakes this much later for every metre that it is ahead.
# So the flock stretches as it stops, though its drones did not all lose the link at one instant.
_LATER_S_PER_M, _LATEST_S = 0.1, 2.0
# From being cut off, beyond the link's timeout, until a drone that was flocking holds.
_SWARM_LOST_S = 0.6


class Voter:
    """In each round, call one of `follow`, `hold`, `leave` and `watch`, and then `count`."""

    def __init__(self, settings: VehicleSettings, pace_ned_mps: Vector) -> None:
        self.pace = Pace(braking_mps2(settings.limits), 1 / settings.rate_hz, pace_ned_mps)
        self.apart = False
        """This drone has left the flock's motion."""
        self._settings = settings
        self._vote: Vector | None = None
        self._brakes_s: float | None = None
        self._cut_off_s = math.inf

    @property
    def report(self) -> PaceReport:
        return PaceReport(self.pace.velocity_ned_mps, self._vote, self.apart)

    def follow(self, goal: Motion, beyond_m: Vector, top_speed_mps: float) -> None:
        """`beyond_m` is the way that it has to go, beyond what it can make up by itself."""
        self.apart, self._brakes_s = False, None
        catching_up = moved(ZERO, beyond_m, _CATCH_UP * self._settings.flock.k_ref)
        catching_up = capped(catching_up, self._stoppable_mps(math.hypot(*beyond_m) / 2))
        vote = moved(self._short_of_the_fence(goal), catching_up, 1)
        self._vote = (*capped(level(vote), top_speed_mps)[:2], vote[2])

    def hold(self, own: Motion, neighbours: Sequence[Neighbour], *, overdue: bool) -> None:
        """It stays in the flock's motion until it is at rest, so it stops in front of nobody."""
        self._vote, self._brakes_s = ZERO, None
        at_rest = math.hypot(*own.velocity_ned_mps[:2]) < AT_REST_MPS
        if not (at_rest or overdue or self.apart):
            return
        self.apart |= self.pace.speed_mps > 2 * AT_REST_MPS
        near_m = _NEAR * self._settings.flock.separation_m
        movers = (
            each
            for each in neighbours
            if each.report and any(each.report.vote_ned_mps or ZERO) and not each.silent
        )
        if self.apart and at_rest:
            self.pace.velocity_ned_mps = ZERO
        if self.apart or all(math.dist(each.claim[0], own[0]) > near_m for each in movers):
            self._vote = None

    def hold_alone(self, time_s: float, own: Motion, goal: Motion | None) -> None:
        """A drone that is cut off keeps the flock's pace until the others have cleared it."""
        pace = self.pace
        if self._brakes_s is None:
            from_goal_m = moved(own.position_ned_m, goal.position_ned_m, -1) if goal else ZERO
            ahead_m = dot(from_goal_m, pace.velocity_ned_mps) / (pace.speed_mps + 1e-9)
            later_s = min(max(_LATEST_S / 2 + _LATER_S_PER_M * ahead_m, 0.0), _LATEST_S)
            timeout_s = self._settings.link.timing.silence_s + _SWARM_LOST_S
            self._brakes_s = min(self._cut_off_s, time_s) + timeout_s + later_s
            self._vote = None if self.apart else pace.agreed_ned_mps
        if time_s >= self._brakes_s:
            self._vote = ZERO
        elif goal and any(goal.velocity_ned_mps) and self._vote and any(self._vote):
            self._vote = capped(self._short_of_the_fence(goal), pace.speed_mps + AT_REST_MPS)

    def leave(self) -> None:
        """For a drone that makes for a spot of its own."""
        self.apart, self._vote = True, None

    def watch(self) -> None:
        """For a drone that crowdvet does not fly."""
        self.apart, self._vote, self._brakes_s = False, None, None

    def count(self, time_s: float, neighbours: Sequence[Neighbour], *, cut_off: bool) -> None:
        self._cut_off_s = min(self._cut_off_s, time_s) if cut_off else math.inf
        own = [] if self._vote is None else [self._vote]
        if self.apart or cut_off:
            self.pace.step(own, [])
            return
        founders: list[Ballot] = []
        newcomers: list[Ballot] = []
        unknown = 0
        for each in neighbours:
            if not (each.steers and each.keeps_place(time_s) and each.runs_the_guard):
                continue
            if each.report is None:
                # A drone of an earlier release follows the same goal, and does not vote.
                unknown += each.founder
            elif each.report.vote_ned_mps is not None and each.peer.heard:
                age_s = time_s - each.reported_s + each.heard_s - each.sent_s
                ballot = Ballot(each.report.vote_ned_mps, each.report.pace_ned_mps, age_s)
                (founders if each.founder else newcomers).append(ballot)
        if newcomers and not founders:
            votes, paces, ages_s = zip(*newcomers, strict=True)
            founders = [Ballot(median(votes), median(paces), min(ages_s))]
        self.pace.step(own * (1 + unknown), founders)

    def _short_of_the_fence(self, goal: Motion) -> Vector:
        """A path stops dead at the fence's margin, and the flock must have braked by then."""
        fence, (position, velocity) = self._settings.fence, goal
        distance_m = math.hypot(*position[:2])
        outward_mps = dot(velocity, level(position)) / (distance_m + 1e-9)
        left_m = fence.radius_m - fence.margin_m - distance_m - RESPONSE_S * outward_mps
        most_mps = self._stoppable_mps(max(left_m, 0.0)) + 2 * AT_REST_MPS
        return (
            velocity if outward_mps <= most_mps else moved(ZERO, velocity, most_mps / outward_mps)
        )

    def _stoppable_mps(self, within_m: float) -> float:
        return math.sqrt(2 * braking_mps2(self._settings.limits) * within_m)
