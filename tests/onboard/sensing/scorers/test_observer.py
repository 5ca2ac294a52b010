import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.errors import InputError
from onboard.sensing import Measurement, Observer, Scorer, SensingSettings
from onboard.sensing.observer import MAX_PER_ROUND
from tests.onboard.sensing.samples import MAC_A, MAC_B


def observe(measurements, ids=(1, 2), offsets=None, **settings):
    observer = Observer(SensingSettings(**settings))
    offsets = None if offsets is None else np.array(offsets, float)
    return observer.observe(0, measurements, ids, offsets), observer


def scores_over(seconds, packets, observer=None):
    """Each identity's mean X over the last second. `packets(time_s)` gives ids and values."""
    observer, history = observer or Observer(SensingSettings()), {}
    for time_s in np.arange(20 * seconds) / 20:
        heard = [Measurement(time_s, str(i), **values) for i, values in packets(time_s)]
        for identity, score in observer.observe(time_s, heard, range(1, 30), None).items():
            history.setdefault(identity, []).append(score)
    return {identity: np.mean(scores[-20:]) for identity, scores in history.items()}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def csi_of(radio, rng, gain=1.0):
    echo = 1 + 0.5 * np.exp(1j * (radio + np.arange(30) * (0.1 + 0.07 * radio)))
    return {"csi": tuple(gain * np.abs(30 * echo + rng.normal(0, 1, 30))), "rssi_dbm": -50.0}


def test_a_sensors_own_score_passes_unchanged_and_silence_gives_none():
    scores, _ = observe([Measurement(0, "1", score=0.123), Measurement(0, "9", score=1)])
    assert scores == {1: 0.123}


def test_many_scores_in_a_round_count_as_one():
    scores, _ = observe([Measurement(0, "1", score=x) for x in (1, 1, 1, 0)])
    assert scores == {1: 0.75}


def test_a_listed_address_counts_only_where_there_is_no_system_id():
    heard = [Measurement(0, MAC_A, score=1), Measurement(0, MAC_B, score=0)]
    borrowed = Measurement(0, "2", score=0, address=MAC_A)
    scores, _ = observe([*heard, borrowed], addresses={MAC_A.upper(): "1"})
    assert scores == {1: 1, 2: 0}


@pytest.mark.parametrize(
    "values",
    [
        {"score": 1.5},
        {"rssi_dbm": math.nan},
        {"rssi_dbm": "loud"},
        {"range_m": -1},
        {"bearing_deg": math.inf},
        {"csi": (1.0,) * 3},
        {"csi": (0.0,) * 30},
        {"csi": (1e300,) * 30},
        {"csi": (1.0,) * 29 + (math.nan,)},
    ],
    ids=lambda values: str(values)[:30],
)
def test_an_impossible_value_is_counted_and_gives_no_evidence(values):
    scores, observer = observe([Measurement(0, "1", **values)])
    assert (scores, observer.dropped) == ({}, 1)


def test_csi_of_an_odd_length_is_counted():
    heard = [Measurement(0, name, csi=(1.0,) * n) for name, n in (("2", 64), ("1", 30), ("1", 30))]
    scores, observer = observe(heard)
    assert (list(scores), observer.dropped) == ([1], 1)


def test_a_flood_is_cut_to_the_limit():
    scores, observer = observe([Measurement(0, str(k % 3000), -40.0) for k in range(9003)])
    assert (sorted(scores), observer.dropped) == ([1, 2], 9003 - MAX_PER_ROUND)


values = st.none() | st.floats() | st.floats(-150, 360)
csi = st.none() | st.builds(lambda x, n: (x,) * n, st.floats(), st.sampled_from([0, 30, 52]))
packet = st.builds(Measurement, st.floats(), st.sampled_from("1234x"), *[values] * 4, csi)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.lists(packet, max_size=6), st.sets(st.integers(1, 4))), max_size=6))
def test_whatever_arrives_each_score_is_in_range_and_of_an_identity_heard(rounds):
    observer = Observer(SensingSettings(rssi_at_1m_dbm=-25))
    for time_s, (heard, ids) in enumerate(rounds):
        scores = observer.observe(time_s, heard, sorted(ids), np.zeros((len(ids), 3)))
        assert all(0 <= score <= 1 for score in scores.values())
        assert set(map(str, scores)) <= {m.identity for m in heard} & set(map(str, ids))


@pytest.mark.parametrize(
    ("field", "levels", "noise"),
    [
        ("rssi_dbm", (-40, -46, -52), 0.3),
        ("range_m", (4, 6, 9), 0.1),
        ("bearing_deg", (90, 180, 0), 4),
    ],
)
def test_a_ghost_and_its_spawner_score_low_and_the_rest_high(rng, field, levels, noise):
    def packets(time_s):
        for identity, level in enumerate([*levels, levels[-1]][: 3 + (time_s > 5)], 1):
            value = rng.normal(level, noise)
            yield identity, {field: value % 360 if field == "bearing_deg" else value}

    observer = Observer(SensingSettings())
    scores = scores_over(20, packets, observer)
    assert min(scores[1], scores[2]) > 0.9
    assert max(scores[3], scores[4]) < 0.3
    assert observer.shared_radio == {3, 4}


def test_two_drones_at_one_range_are_told_apart_by_bearing(rng):
    def packets(_):
        for i in (1, 2):
            yield i, {"range_m": rng.normal(5, 0.1), "bearing_deg": rng.normal(90 * i, 4)}

    assert min(scores_over(10, packets).values()) > 0.9


def test_steady_signals_are_not_mistaken_for_one_when_the_receivers_gain_drifts(rng):
    def packets(time_s):
        gain_db = 5 * math.sin(time_s)
        return [(i, {"rssi_dbm": rng.normal(gain_db - 30 - 6 * i, 1)}) for i in range(1, 5)]

    assert min(scores_over(40, packets).values()) > 0.9


def test_noisy_steady_signals_that_agree_are_doubted_and_not_blamed(rng):
    scores = scores_over(40, lambda _: [(i, {"rssi_dbm": rng.normal(-40, 2)}) for i in (1, 2)])
    assert scores == pytest.approx({1: 0.5, 2: 0.5}, abs=0.01)


def test_taking_turns_does_not_hide_a_ghost(rng):
    def packets(time_s):
        turn = 2 + round(time_s * 20) % 2
        return [
            (1, {"rssi_dbm": rng.normal(-40, 1)}),
            (turn, {"rssi_dbm": rng.normal(-50 + 4 * math.sin(time_s), 1)}),
        ]

    scores = scores_over(30, packets)
    assert max(scores[2], scores[3]) < 0.3 < 0.9 < scores[1]


def test_fresh_ghosts_at_every_power_do_not_get_the_crowd_blamed(rng):
    observer, blamed = Observer(SensingSettings()), []
    levels_dbm = {i: -30 - 2.0 * i for i in range(1, 11)}
    for number in range(400):
        if number >= 100 and number % 20 == 0:
            ghosts = {number // 20 * 12 + k - 40: rng.uniform(-52, -30) for k in range(12)}
            levels_dbm = {i: levels_dbm[i] for i in range(1, 11)} | ghosts
        heard = [Measurement(0, str(i), rng.normal(dbm, 2)) for i, dbm in levels_dbm.items()]
        scores = observer.observe(number / 20, heard, list(levels_dbm), None)
        blamed += [scores[i] < 0.5 for i in range(1, 11) if number > 160]
    assert np.mean(blamed) < 0.15


def test_power_offsets_do_not_fool_csi(rng):
    def packets(_):
        louder = csi_of(3, rng, gain=3) | {"rssi_dbm": -40.0}
        return [*((i, csi_of(i, rng)) for i in (1, 2, 3)), (4, louder)]

    scores = scores_over(3, packets)
    assert max(scores[3], scores[4]) < 0.1 < 0.9 < min(scores[1], scores[2])


def test_csi_sent_in_an_honest_drones_name_counts_against_the_sender(rng):
    def packets(_):
        return [*((i, csi_of(i, rng)) for i in (1, 2, 3)), *[(1, csi_of(3, rng)) for _ in "1234"]]

    scores = scores_over(3, packets)
    assert scores[3] < 0.1 < 0.9 < min(scores[1], scores[2])


def test_noise_sent_in_an_honest_drones_name_counts_against_nobody(rng):
    def packets(time_s):
        for i in range(1, 6):
            yield i, {"rssi_dbm": rng.normal(-40 - 3 * i + 3 * math.sin(time_s * i / 5), 2)}
        if time_s > 5:
            yield from [(3, {"rssi_dbm": rng.uniform(-80, -20)})] * 5

    assert min(scores_over(30, packets).values()) >= 0.49


@pytest.mark.parametrize(
    ("values", "fitting", "false", "settings"),
    [
        ({"range_m": 10}, (0, 11.5, 0), (0, 20, 0), {}),
        ({"range_m": 10}, (6, 0, -7), (2, 0, 0), {}),
        ({"bearing_deg": 355}, (20, 3, 0), (0, 20, 0), {}),
        ({"bearing_deg": 90}, (0, -1, -20), (0, -20, 0), {}),
        ({"rssi_dbm": -30}, (30, 0, 0), (400, 0, 0), {}),
        ({"rssi_dbm": -35}, (8, 0, 0), (40, 0, 0), {"rssi_at_1m_dbm": -25}),
        ({"rssi_dbm": -70}, (60, 0, 0), (4, 0, 0), {"rssi_at_1m_dbm": -25}),
    ],
)
def test_a_lone_drone_that_lies_about_its_place_scores_low(values, fitting, false, settings):
    heard = [Measurement(0, "1", **values)]
    scores, observer = observe(heard, [1], [fitting], **settings)
    assert (scores[1] > 0.9, observer.misplaced) == (True, set())
    scores, observer = observe(heard, [1], [false], **settings)
    assert (scores[1] < 0.35, observer.misplaced) == (True, {1})


def test_a_ghost_that_claims_an_honest_drones_place_and_name_harms_only_itself():
    heard = [Measurement(0, name, range_m=r) for name, r in (("1", 5), ("2", 20), ("1", 20))]
    scores, observer = observe(heard, offsets=[(5, 0, 0)] * 2)
    assert scores[2] < 0.1 < 0.5 < scores[1]
    assert observer.misplaced == {2}


class Nearby(Scorer):
    def score(self, time_s, measurements, offsets_ned_m):
        return {i: float(math.hypot(*offsets_ned_m[i]) < 10) for i in measurements} | {99: 1}


def test_a_users_scorer_can_lower_a_score_and_never_raise_it():
    heard = [Measurement(0, "1", score=0.8), Measurement(0, "2", score=0.8)]
    offsets = [(3, 0, 0), (30, 0, 0)]
    scores, observer = observe(heard, offsets=offsets, scorers=[f"{__name__}:Nearby"])
    assert (scores, observer.dropped) == ({1: 0.8, 2: 0}, 1)


def test_a_users_scorer_that_fails_is_counted():
    scores, observer = observe([Measurement(0, "1", score=0.8)], scorers=[f"{__name__}:Nearby"])
    assert (scores, observer.dropped) == ({1: 0.8}, 1)


@pytest.mark.parametrize(
    ("name", "reason"), [("absent:Mine", "No module named"), ("math:sin", "expected a subclass")]
)
def test_a_scorer_that_cannot_be_loaded_is_named(name, reason):
    with pytest.raises(InputError, match=f"{name}.*{reason}"):
        Observer(SensingSettings(scorers=[name]))
