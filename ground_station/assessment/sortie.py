"""What each launched drone is doing. A sortie lasts from the first takeoff to the last landing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from statistics import median
from typing import NamedTuple

from ground_station.assessment.identity import Identity
from ground_station.assessment.tracking import Follower
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.status import State

# A drone that has gained less than this in this time is not catching up. It then counts towards
# the tracking error again, so that the excuse cannot hide a drone that is being driven off.
_GAIN_M, _GAIN_WITHIN_S = 1.0, 15.0
# Drones join the flock once they leave its centre within this share of the convergence range.
_WELL_INSIDE = 0.75


class Activity(StrEnum):
    UNKNOWN = auto()
    WAITING = auto()
    LAUNCHING = auto()
    FLOCKING = auto()
    CATCHING_UP = auto()
    HOLDING = auto()
    ASIDE = auto()
    PARKING = auto()
    RETURNING = auto()
    LANDING = auto()
    RELEASED = auto()
    LANDED = auto()
    ENDED = auto()

    @property
    def words(self) -> str:
        return _WORDS.get(self, self.replace("_", " "))


_WORDS = {
    Activity.UNKNOWN: "not reporting",
    Activity.LAUNCHING: "taking off",
    Activity.ASIDE: "sent aside",
    Activity.RELEASED: "flown by the pilot or PX4",
    Activity.ENDED: "crowdvet has stopped",
}
_LAUNCH = (State.ARMING, State.TAKING_OFF, State.ENGAGING)


class _Gap(NamedTuple):
    """The nearest that a drone has come to its target while catching up, and when."""

    distance_m: float
    time_s: float


@dataclass(frozen=True)
class Sortie:
    activities: Mapping[int, Activity] = field(default_factory=dict)
    airborne: IdSet = NOBODY
    """As last heard."""
    flown: IdSet = NOBODY
    """Those that have been in the air in this sortie."""
    awaited: IdSet = NOBODY
    """Those that were seen waiting as the sortie began, and have yet to join it."""
    gaps: Mapping[int, _Gap] = field(default_factory=dict)

    def doing(self, *activities: Activity) -> IdSet:
        return frozenset(k for k, activity in self.activities.items() if activity in activities)

    @property
    def grounded(self) -> IdSet:
        return frozenset(self.activities) - self.airborne - self.doing(Activity.UNKNOWN)

    @property
    def out_of_it(self) -> IdSet:
        """Those that are down, or on their way down, while the sortie goes on."""
        down = self.grounded - self.awaited if self.airborne else NOBODY
        return down | self.doing(Activity.LANDING, Activity.RETURNING)

    def continued(
        self,
        time_s: float,
        drones: Mapping[int, Identity | None],
        followers: Mapping[int, Follower],
        aside: IdSet,
        range_m: float,
    ) -> "Sortie":
        """`followers` are the believed drones that give their position and their target."""
        known = {k: each for k, each in drones.items() if each and (each.status or each.heartbeat)}
        airborne = frozenset(k for k, each in known.items() if each.is_airborne)
        flown = self.flown | airborne if airborne else NOBODY
        waiting = self.doing(Activity.WAITING)
        saw_it_begin = not self.airborne and airborne & waiting
        awaited = (waiting if saw_it_begin else self.awaited) - flown if airborne else NOBODY
        activities = dict.fromkeys(drones, Activity.UNKNOWN)
        for k, identity in known.items():
            # One that has stopped for good stays landed, and does not wait for another sortie.
            has_ended = identity.status and identity.status.state is not State.WAITING
            has_flown = k in self.flown or self.activities.get(k) is Activity.LANDED
            if k not in airborne and has_flown and (airborne or has_ended):
                activities[k] = Activity.LANDED
            elif identity.status:
                activities[k] = _activity(identity.status.state, is_aside=k in aside)
        flocking = frozenset(k for k in activities if activities[k] is Activity.FLOCKING)
        gaps = self._gaps(time_s, flocking, followers, range_m)
        activities |= dict.fromkeys(gaps, Activity.CATCHING_UP)
        return Sortie(activities, airborne, flown, awaited, gaps)

    def _gaps(
        self, time_s: float, flocking: IdSet, followers: Mapping[int, Follower], range_m: float
    ) -> dict[int, _Gap]:
        """Of those that have begun to flock, and are still on their way to the target."""
        gaps = {}
        for k in flocking - self.doing(Activity.FLOCKING, Activity.UNKNOWN):
            gap = self.gaps.get(k, _Gap(math.inf, time_s))
            distance_m = abs(_offset(followers[k])) if k in followers else math.inf
            gap = _Gap(distance_m, time_s) if distance_m < gap.distance_m - _GAIN_M else gap
            is_known = k in self.activities and gap.distance_m < math.inf
            if is_known and time_s - gap.time_s < _GAIN_WITHIN_S:
                gaps[k] = gap
        if not gaps or not followers:
            return gaps
        reach_m = range_m + 2 * _spread_m(followers)
        near = {k for k, gap in gaps.items() if gap.distance_m <= reach_m}
        # Statuses arrive one by one after a start, so those about to follow count as well.
        joined = [
            _offset(each)
            for k, each in followers.items()
            if k in near or (k not in gaps and abs(_offset(each)) <= reach_m)
        ]
        if joined and abs(sum(joined) / len(joined)) <= _WELL_INSIDE * range_m:
            return {k: gap for k, gap in gaps.items() if k not in near}
        return gaps


def _activity(state: State, *, is_aside: bool) -> Activity:
    if state in _LAUNCH:
        return Activity.LAUNCHING
    return Activity.ASIDE if is_aside and state is State.FLOCKING else Activity[state.name]


def _offset(follower: Follower) -> complex:
    return follower.position - follower.target


def _spread_m(followers: Mapping[int, Follower]) -> float:
    """The flock's size: the median distance from its middle."""
    places = [each.position for each in followers.values()]
    middle = complex(median(z.real for z in places), median(z.imag for z in places))
    return median(abs(place - middle) for place in places)
