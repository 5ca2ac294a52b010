import numpy as np
import pytest

from onboard.trust import MAX_LEVEL, TrustSettings, make_vetter
from tests.onboard.trust.fleet import RATE_HZ, ballots_from, fly


class Drone:
    """One vetter. Its neighbours, numbered from 1, say whatever the test puts in `vectors`."""

    def __init__(self, neighbours=1, **settings):
        self.vetter = make_vetter(TrustSettings(**settings))
        self.ids = np.arange(1, neighbours + 1)
        self.vectors = np.zeros((256, 256), np.int8)
        self.round = 0

    def hear(self, rounds, score=1.0, first=None):
        """Every neighbour scores `score`, or the first `first`. Returns its verdicts."""
        scores = {} if score is None else dict.fromkeys(self.ids.tolist(), score)
        scores |= {} if first is None else {1: first}
        verdicts = []
        for _ in range(rounds):
            self.round += 1
            time_s = self.round / RATE_HZ
            self.last = self.vetter.vet(time_s, self.ids, scores, ballots_from(self.vectors))
            verdicts.append(bool(self.last.trusted[0]))
        return verdicts


def shield_and_libel(honest, detectable):
    """Stay credible by disowning the ghosts, while covering for spawners and accusing two."""
    system = np.arange(len(honest))
    return (system >= 2) & (system < 13)


@pytest.mark.parametrize(
    "case",
    [
        *({"lie": lie, "hidden": 3} for lie in ("invert", "clique", "some", "few")),
        {"lie": shield_and_libel, "hidden": 3},
        {"lie": shield_and_libel, "loss": 0.4},
        {"lie": "invert", "loss": 0.4},
        {"lie": "some", "ghosts": 200},
        {"lie": "few", "churn": True, "end_s": 10},
        {"drones": 3, "spawners": 1},
    ],
    ids=lambda case: "-".join(getattr(v, "__name__", str(v)) for v in case.values()),
)
def test_spawners_fall_within_a_second_and_nobody_else_is_misjudged(case):
    outcome = fly(1, **{"start_s": 5, "end_s": 7} | case)
    assert 0 < outcome.detection_s <= 1
    assert (outcome.ghost_rounds, outcome.wrongly_rejected) == (0, 0)


def test_on_a_poor_channel_the_crowd_holds_where_the_paper_rule_does_not():
    crowd, paper = (fly(1, epsilon=0.1, end_s=18, defence=name) for name in ("crowd", "paper"))
    assert crowd.detection_s < 5 < paper.detection_s
    assert crowd.ghost_rounds == 0 < paper.ghost_rounds
    assert crowd.wrongly_rejected < 0.001 < paper.wrongly_rejected


def test_a_new_identity_serves_its_probation_whatever_the_crowd_says():
    drone = Drone(5)
    drone.vectors[:] = MAX_LEVEL
    assert drone.hear(9) == [False] * 9
    assert not drone.last.levels.any()
    assert drone.hear(1) == [True]
    assert (drone.last.levels == MAX_LEVEL).all()


def test_no_crowd_admits_an_identity_that_our_own_radio_doubts():
    drone = Drone(9)
    drone.vectors[:] = MAX_LEVEL
    assert not any(drone.hear(100, first=0.45))


def test_a_long_clean_record_does_not_slow_detection():
    def rounds_to_reject(clean_rounds):
        drone = Drone()
        drone.hear(clean_rounds)
        return drone.hear(30, 0.0).index(False)

    assert rounds_to_reject(20) == rounds_to_reject(3000) == 8


def test_a_rejected_identity_must_look_clean_for_readmit_s():
    drone = Drone(readmit_s=2)
    drone.hear(20)
    drone.hear(10, 0.0)
    assert 40 <= drone.hear(100).index(True) <= 45


def test_verdicts_hold_while_measurements_stop():
    drone = Drone(2, readmit_s=2)
    drone.hear(20)
    drone.hear(10, first=0.0)
    drone.hear(20)
    assert not any(drone.hear(400, None))
    assert drone.last.trusted[1]


def test_silence_wipes_a_good_record_but_not_a_bad_one():
    good, bad = Drone(probation_rounds=5, readmit_s=0), Drone(probation_rounds=5, readmit_s=0)
    good.hear(20)
    bad.hear(20, 0.0)
    for drone in (good, bad):
        drone.vetter.forget(1)
    assert good.hear(60).index(True) == 4
    assert bad.hear(60).index(True) > 10


def test_the_crowd_outvotes_a_long_fade_that_only_we_see():
    drone = Drone(5)
    drone.vectors[:] = MAX_LEVEL
    drone.hear(100)
    assert all(drone.hear(200, 0.9, first=0.1))


def test_the_crowd_exposes_a_drone_that_looks_clean_from_here():
    drone = Drone(5)
    drone.vectors[:] = MAX_LEVEL
    drone.hear(100)
    drone.vectors[2:, 1] = -MAX_LEVEL
    assert drone.hear(1) == [False]


@pytest.mark.parametrize(("level", "trusted"), [(5, True), (2, False)])
def test_a_fall_seen_by_the_whole_crowd_rejects_before_any_level_is_negative(level, trusted):
    drone = Drone(9)
    drone.vectors[:] = MAX_LEVEL
    drone.hear(100)
    drone.vectors[:, 1] = level
    assert drone.hear(1) == [trusted]


def test_a_level_that_was_always_low_is_no_fall():
    drone = Drone(9)
    drone.vectors[:] = MAX_LEVEL
    drone.vectors[:, 1] = 2
    drone.hear(30, first=0.5)
    assert all(drone.hear(200)[10:])


@pytest.mark.parametrize("defence", ["crowd", "paper", "solo", "none"])
def test_a_drone_with_no_neighbours_has_no_verdicts(defence):
    vetter, nobody = make_vetter(TrustSettings(defence=defence)), np.zeros(0, np.intp)
    verdicts = vetter.vet(0.0, nobody, {}, ballots_from(np.zeros((256, 256), np.int8)))
    assert verdicts.trusted.shape == verdicts.levels.shape == (0,)


@pytest.mark.parametrize(("defence", "trusted"), [("paper", False), ("solo", True)])
def test_paper_follows_the_majority_and_solo_does_not(defence, trusted):
    drone = Drone(4, defence=defence, window_rounds=4)
    drone.vectors[:] = MAX_LEVEL
    drone.vectors[2:4, 1] = -1
    drone.vectors[4, 1] = 0
    # Algorithm 1 gives its verdict in round r + 1, once the vectors have been exchanged.
    assert drone.hear(5, 0.5) == [False, False, False, defence == "solo", True]
    drone.vectors[4, 1] = -1
    assert drone.hear(1, 0.5) == [trusted]
