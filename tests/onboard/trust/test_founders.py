from collections import Counter

import numpy as np
import pytest

from onboard.sensing import Measurement, SensingSettings
from onboard.sensing.pipeline import Round, VettingPipeline
from onboard.trust import MAX_LEVEL, TrustSettings
from tests.onboard.trust.fleet import RATE_HZ, ballots_from

HONEST, GHOSTS = [2, 3, 4, 5], list(range(10, 50))


class Drone:
    """Drone 1. Every identity scores as genuine, and the ghosts accuse every honest drone."""

    def __init__(self, defence="crowd"):
        trust = TrustSettings(defence=defence)
        self.examiner = VettingPipeline(1, SensingSettings(), trust, 0.5, Counter())
        self.vectors = np.full((256, 256), MAX_LEVEL, np.int8)
        self.vectors[np.ix_(GHOSTS, [1, *HONEST])] = -MAX_LEVEL
        self.round = 0

    def hear(self, seconds, ids, doubted=None, **flying):
        for _ in range(round(seconds * RATE_HZ)):
            self.round += 1
            time_s = self.round / RATE_HZ
            scores = [Measurement(time_s, str(k), score=float(k != doubted)) for k in ids]
            now = Round(time_s, ids, scores, **flying)
            found = self.examiner.examine(now, ballots_from(self.vectors))
        return found


@pytest.mark.parametrize(("defence", "holds"), [("crowd", True), ("paper", False)])
def test_forty_undetectable_ghosts_outvote_the_founders_only_under_the_papers_rule(defence, holds):
    drone = Drone(defence)
    drone.hear(3, HONEST)
    found = drone.hear(3, HONEST + GHOSTS, under_way=True)
    assert found.trusted == set(HONEST * holds + GHOSTS)
    assert found.newcomers == set(GHOSTS * holds)


def test_a_founder_keeps_its_trust_through_silence_and_a_newcomer_does_not():
    drone = Drone()
    drone.hear(3, HONEST)
    assert drone.hear(2, [*HONEST, 6], under_way=True).newcomers == {6}
    drone.hear(30, [], under_way=True)
    found = drone.hear(0.05, [*HONEST, 6], under_way=True)
    assert (found.trusted, found.newcomers) == (set(HONEST), set())


def test_a_drone_that_joins_a_fooled_flock_believes_its_own_radio():
    drone = Drone()
    found = drone.hear(4, HONEST + GHOSTS, under_way=True, others_flying=True)
    assert found.trusted == set(HONEST + GHOSTS)
    assert found.newcomers == set(GHOSTS)


def test_a_restarted_process_resumes_its_verdicts_and_knows_the_founders():
    drone = Drone()
    drone.examiner.restore(frozenset(HONEST), frozenset(HONEST))
    assert drone.hear(0.05, HONEST + GHOSTS, under_way=True).trusted == set(HONEST)
    assert drone.hear(2, HONEST + GHOSTS, under_way=True).newcomers == set(GHOSTS)


def test_ids_cannot_be_collected_one_at_a_time_on_the_ground():
    drone = Drone()
    for ghost in GHOSTS[:3]:
        assert ghost in drone.hear(1, [*HONEST, ghost]).trusted
    assert drone.hear(0.05, HONEST + GHOSTS[:3]).trusted == {*HONEST, GHOSTS[2]}


def test_a_drone_that_joins_between_two_flights_is_a_founder_of_the_second():
    drone = Drone()
    drone.hear(2, HONEST)
    drone.hear(22, HONEST, under_way=True)
    drone.hear(2, [*HONEST, 6])
    found = drone.hear(1, [*HONEST, 6], under_way=True)
    assert (found.trusted, found.newcomers) == ({*HONEST, 6}, set())


def test_the_newcomers_vote_does_not_tip_a_small_fleet_against_a_founder():
    drone = Drone()
    drone.hear(3, HONEST)
    drone.vectors[np.ix_([4, 5], [1, 2, 3])] = -MAX_LEVEL
    drone.hear(3, HONEST + GHOSTS, under_way=True)
    # For a moment this drone's own radio is unsure of 2, as noise makes it now and then.
    unlucky = drone.hear(0.2, HONEST + GHOSTS, under_way=True, doubted=2)
    assert unlucky.trusted >= {2, 3}
