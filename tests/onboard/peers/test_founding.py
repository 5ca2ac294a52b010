from collections import Counter

import numpy as np
import pytest

from onboard.link.identity.enrolment import PublicKey
from onboard.peers.policy import Policy
from onboard.peers.table import PeerTable
from onboard.sensing import Measurement, SensingSettings
from onboard.sensing.pipeline import Round, VettingPipeline
from onboard.trust import MAX_LEVEL, TrustSettings
from tests.onboard.trust.fleet import RATE_HZ, ballots_from

HONEST, GHOSTS = [2, 3, 4, 5], list(range(10, 50))


class Drone:
    """Drone 1. Every identity scores as genuine, and the ghosts accuse every honest drone."""

    def __init__(self, defence="crowd"):
        trust = TrustSettings(defence=defence)
        self.table = PeerTable(Policy(1.0, bounds_newcomers=defence == "crowd"))
        self.pipeline = VettingPipeline(1, self.table, SensingSettings(), trust, 0.5, Counter())
        self.vectors = np.full((256, 256), MAX_LEVEL, np.int8)
        self.vectors[np.ix_(GHOSTS, [1, *HONEST])] = -MAX_LEVEL
        self.round = 0

    def hear(self, seconds, ids, doubted=None, *, under_way=False, scored=None, flocking=False):
        table = self.table
        if under_way != table.sortie.in_flight:
            table.sortie.begin(self.round / RATE_HZ) if under_way else table.end_sortie()
        for _ in range(round(seconds * RATE_HZ)):
            self.round += 1
            time_s = self.round / RATE_HZ
            for k in set(ids) - table.peers.keys():
                table.claim(time_s, k, PublicKey(bytes([k]))).found_flocking = flocking
            table.take_roll(time_s, frozenset(ids))
            scores = [Measurement(time_s, str(k), score=float(k != doubted)) for k in scored or ids]
            self.pipeline.examine(Round(time_s, scores), ballots_from(self.vectors))
        return table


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
    found = drone.hear(4, HONEST + GHOSTS, under_way=True, flocking=True)
    assert found.trusted == set(HONEST + GHOSTS)


@pytest.mark.parametrize("kept_alive", [False, True])
def test_names_that_were_only_announced_before_the_start_give_one_founder_at_most(kept_alive):
    drone, names = Drone(), GHOSTS[:6]
    drone.hear(3, HONEST + names, scored=HONEST)
    for name in names:
        heard = HONEST + (names if kept_alive else [name])
        assert name in drone.hear(3, heard, under_way=True, scored=[*HONEST, name]).trusted
    assert drone.table.founders == {*HONEST, names[0]}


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


def test_a_name_that_avoids_being_measured_cannot_keep_later_drones_from_being_founders():
    drone = Drone()
    assert drone.hear(1, GHOSTS[:1]).founders == {GHOSTS[0]}
    assert drone.hear(3, HONEST + GHOSTS[:1], scored=HONEST).founders == set(HONEST)
