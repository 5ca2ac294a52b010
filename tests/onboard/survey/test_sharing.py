"""Drones that are always in their places share a survey, over a link that loses records."""

import random
from collections import Counter
from functools import cache
from types import SimpleNamespace

import pytest

from onboard.base.geo import Motion, moved
from onboard.flight.situation import Situation
from onboard.flight.vehicle import VehicleState
from onboard.link.extension import Kind
from onboard.link.records.status import State
from onboard.link.records.survey import decode_sweep, encode_sweep
from onboard.link.telemetry import Fix
from onboard.mission.planner import Planner
from onboard.route.abreast import Sweep
from onboard.route.plan_file import parse_plan
from onboard.survey.surveyor import Along, Surveyor
from onboard.survey.vote import tally
from sitl.world.camera import CameraTrigger, Exposure
from tests.fleet import FRAME, settings_for
from tests.plans import RETURN, Plan

ROUND_S, PITCH_M = 0.2, 12
SETTINGS = settings_for(rate_hz=5, flock={"formation": "abreast"}, limits={"speed_mps": 11})


class Line:
    def __init__(self, drones, lanes, seed=0, loss=0.2):
        ends = [[(PITCH_M * k, 0), (PITCH_M * k, 36)] for k in range(1, lanes + 1)]
        route = parse_plan(Plan(FRAME, 8).pattern(ends).add(RETURN).text)
        planner = Planner(SETTINGS)
        self.track = cache(lambda sweeps: planner.route(planner.at_origin(), route, sweeps))
        self.ids = range(1, drones + 1)
        self.dropped = Counter()
        self.surveyors = {
            k: Surveyor(SETTINGS.model_copy(update={"system_id": k}), self.dropped)
            for k in self.ids
        }
        self.cameras = {k: CameraTrigger() for k in self.ids}
        self.sweeps = dict.fromkeys(self.ids, ())
        self.lost, self.rejected, self.newcomers, self.idle = set(), set(), set(), set()
        self.lies = {}
        self.photos = {k: Counter() for k in self.ids}
        """By drone and lane."""
        self.time_s, self._air, self._places = 0.0, [], {}
        self._rng, self._loss = random.Random(seed), loss

    def fly(self, until=lambda: False):
        while not until() and self.time_s < self.track(self.sweeps[1]).votes_s[-1] + 3:
            self.time_s += ROUND_S
            air, self._air = self._air, []
            for drone in set(self.ids) - self.lost:
                self._step(drone, air)
        return self

    def _step(self, drone, air):
        heard = frozenset(self.ids) - self.lost - {drone}
        arrived = [(k, body) for k, body in air if k != drone and self._rng.random() > self._loss]
        around = SimpleNamespace(
            heard=heard,
            trusted=heard - self.rejected,
            newcomers=self.newcomers,
            located={},
            peers={k: SimpleNamespace(founder=k not in self.newcomers) for k in heard},
            tracks={k: place for k, place in self._places.items() if k in heard},
            records={Kind.SWEEP: arrived},
        )
        time_s, surveyor, camera = self.time_s, self.surveyors[drone], self.cameras[drone]
        track = self.track(self.sweeps[drone])
        own, offset = track.at(time_s)[0], track.offset(time_s, drone)
        if offset and track.sweeps:
            own = Motion(moved(own[0], offset[0], 1), moved(own[1], offset[1], 1))
        if drone in self.idle:
            own = Motion((-20.0, 0.0, -15.0), (0.0, 0.0, 0.0))
        self._places[drone] = own
        fix = Fix(time_s, *FRAME.to_global(own[0]), own[1])
        vehicle = VehicleState(fix=fix, fix_s=time_s, shot=camera.shot)
        now = Situation(time_s, time_s, vehicle, own, around, True, False)
        self.sweeps[drone] = surveyor.vote(now, State.FLOCKING, Along(7, track, time_s))
        along = Along(7, self.track(self.sweeps[drone]), time_s)
        work = surveyor.work(now, State.FLOCKING, along, own)
        for action in work.actions:
            camera.obey(action)
        camera.run(time_s, own[0], Exposure(own[0], 0))
        self.photos[drone].update(round(each[0][0] / PITCH_M) for each in camera.collect())
        for body in (each[2:] for each in work.records if each[0] == Kind.SWEEP):
            lie = self.lies.get(drone)
            self._air.append((drone, encode_sweep(lie(decode_sweep(body)))[2:] if lie else body))

    def covered_by(self, drones):
        return {lane for k in drones for lane, count in self.photos[k].items() if count >= 6}

    def agreed(self, drones):
        (sweeps,) = {self.sweeps[drone] for drone in drones}
        return sweeps


@pytest.mark.parametrize(("drones", "lanes"), [(3, 4), (4, 6), (5, 2), (13, 14)])
def test_the_others_fly_what_a_lost_drone_left(drones, lanes):
    line = Line(drones, lanes, seed=drones)
    line.fly(lambda: any(line.photos[k] for k in line.ids[1:]))
    line.lost.add(next(k for k in line.ids[1:] if line.photos[k]))
    rest = set(line.ids) - line.lost
    sweeps = line.fly().agreed(rest)
    assert line.covered_by(rest) == set(range(1, lanes + 1))
    assert [bool(sweep.lanes) for sweep in sweeps] == [True, True, False]
    assert sweeps[1].crew == rest


def test_a_lane_is_flown_again_if_its_drone_is_rejected_soon_after():
    line = Line(4, 4)
    line.fly(lambda: line.covered_by([4]) and line.track(line.sweeps[1]).at(line.time_s)[1].votes)
    line.rejected.add(4)
    assert line.fly().covered_by([1, 2, 3]) == {1, 2, 3, 4}
    assert line.agreed([1, 2, 3])[1] == Sweep({1, 2, 3}, line.covered_by([4]))


def test_only_founders_get_a_lane():
    line = Line(5, 5)
    line.newcomers.add(2)
    line.rejected.add(3)
    assert line.fly().agreed([1, 4, 5])[0].crew == {1, 4, 5}
    assert line.covered_by([1, 4, 5]) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize("seed", range(4))
def test_a_liar_that_flies_nothing_and_says_anything_moves_no_other_drones_lane(seed):
    rng, line, everything = random.Random(seed), Line(4, 6, seed), frozenset(range(1, 7))

    def lie(report):
        crew, lanes = (frozenset(rng.sample(range(1, 9), rng.randint(0, 5))) for _ in range(2))
        decided = rng.random() < 0.5
        return report._replace(sweep=Sweep(crew, lanes), decided=decided, flown=everything)

    line.lies[4], line.idle = lie, {4}
    sweeps = line.fly().agreed([1, 2, 3])
    assert sweeps[0] == Sweep({1, 2, 3, 4}, everything)
    assert sweeps[1].lanes == {k for k, by in line.track(sweeps).flown_by[0].items() if by == 4}
    assert line.covered_by([1, 2, 3]) == everything


def test_a_drone_whose_camera_takes_nothing_hands_its_lane_on():
    line = Line(3, 3)
    line.cameras[2].obey = lambda _: None
    assert line.fly().covered_by([1, 3]) == {1, 2, 3}


def test_a_drone_that_missed_the_vote_takes_the_result():
    line = Line(4, 4)
    line.lost.add(4)
    line.fly(lambda: line.time_s > 8).lost.clear()
    assert line.fly().agreed(line.ids)[0].crew == {1, 2, 3}
    assert not line.photos[4]


def test_a_minority_that_hears_nobody_else_shares_out_nothing():
    line = Line(5, 5)
    line.fly(lambda: any(line.photos.values())).lost |= {3, 4, 5}
    assert len(line.fly().agreed([1, 2])) == 1


def test_of_two_voters_neither_can_add_a_ghost_strike_the_other_off_or_skip_a_lane():
    both = frozenset({1, 2})
    assert tally([Sweep(both, both), Sweep({2, 99}, {77})], both, both) == Sweep(both, both)


def test_a_malformed_report_is_counted():
    line = Line(2, 2, loss=0)
    line._air = [(2, b"\x07\0\0\0\x09\0"), (2, b"\x07\0\0\0\0\0\xff"), (2, b"")]
    assert line.fly().dropped == {"malformed extension": 3}
