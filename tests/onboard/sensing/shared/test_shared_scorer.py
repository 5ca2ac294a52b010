import numpy as np
import pytest

from onboard.link.records.evidence import Reason
from onboard.sensing.shared import comparison
from onboard.sensing.shared.credit import credit
from onboard.sensing.shared.logbook import Logbook
from tests.onboard.sensing.shared.flock import Flock

HONEST = range(1, 6)


def test_strangers_vet_each_other_and_then_share_little():
    flock = Flock(vetted=False)
    flock.fly(11)
    assert flock.all_trust_each_other(flock.ids)
    before = flock.sent_bytes
    flock.fly(1)
    # Twice a second, each of 6 drones sends 10 bytes for each of 5 neighbours, and a header.
    assert flock.sent_bytes - before == 2 * 6 * 52


def test_ghosts_with_a_new_power_for_every_packet_expose_their_spawner():
    flock = Flock()
    flock.fly(1)
    flock.fly(3, {20: 6, 21: 6}, jitter_db=10)
    assert flock.ever_trusted == set(flock.ids)
    assert not flock.trusting(6)
    assert flock.all_trust_each_other(HONEST)
    doubt = flock.examiners[1].shared.doubts[20]
    assert (doubt.reason, doubt.partner, doubt.witnesses) == (Reason.SAME_RADIO, 6, 5)


def test_ghosts_that_replace_their_spawner_expose_each_other():
    flock = Flock()
    flock.fly(1)
    flock.fly(6, {6: None, 20: 6, 21: 6}, jitter_db=5)
    assert flock.ever_trusted == set(flock.ids)
    assert flock.all_trust_each_other(HONEST)


@pytest.mark.parametrize(("dwell_s", "vetted"), [(0.05, True), (0.5, True), (0.5, False)])
def test_a_ghost_that_hops_between_two_radios_ends_up_untrusted(dwell_s, vetted):
    flock = Flock(10, vetted=vetted)
    flock.fly(1.0 * vetted)
    for hop in range(round(8 / dwell_s)):
        flock.fly(dwell_s, {20: 9 + hop % 2}, jitter_db=5)
    assert flock.trusting(20) <= {9, 10}
    assert any(e.shared.doubts[20].reason is Reason.ERRATIC for e in flock.examiners.values())
    assert flock.all_trust_each_other(range(1, 9))


def test_a_ghost_that_was_vetted_in_its_spawners_silence_is_caught_when_that_returns():
    flock = Flock(7)
    flock.fly(1)
    flock.fly(12, {7: None, 20: 7})
    assert flock.trusting(20) >= set(range(1, 7))
    flock.fly(4, {20: 7}, jitter_db=5)
    assert not flock.trusting(20) | flock.trusting(7)
    assert flock.all_trust_each_other(range(1, 7))


def test_a_ghost_that_was_vetted_on_a_borrowed_radio_is_caught_when_it_moves_to_another():
    flock = Flock(8)
    flock.fly(1)
    flock.fly(15, {8: None, 20: 8})
    assert len(flock.trusting(20)) >= 4
    flock.fly(19, {20: 7})
    assert not (flock.trusting(20) | flock.trusting(7)) & set(range(1, 7))
    assert flock.all_trust_each_other([*range(1, 7), 8])


def test_two_drones_that_were_long_told_apart_may_look_alike_for_a_time_and_keep_their_trust():
    flock = Flock(8)
    flock.fly(12)
    flock.fly(6, {7: 8})
    assert flock.trusting(7) >= set(range(1, 7)) <= flock.trusting(8)


def test_three_vetted_identities_that_move_onto_one_radio_are_rejected():
    flock = Flock(9)
    flock.fly(1)
    flock.fly(12, {7: 9, 8: 9}, jitter_db=5)
    assert all(flock.trusted[k] == set(range(1, 7)) - {k} for k in range(1, 7))


def test_a_witness_that_denies_the_matches_which_the_others_confirm_loses_its_say():
    ratios = np.full((12, 8), 1.5, np.float32)
    ratios[:, 2] = ratios[0, 1] = -9
    is_party = np.zeros(ratios.shape, bool)
    is_party[:4, 7] = True
    testimony = comparison.Testimony(ratios, None, np.ones_like(ratios), ratios != 0)
    assert credit(testimony, is_party) == pytest.approx([1, 1, 0, 1, 1, 1, 1, 0.25], abs=0.03)


def test_a_spawner_that_echoes_itself_is_still_rejected():
    flock = Flock()
    flock.fly(2)
    flock.fly(4, {20: 6}, disputed=flock.ids)
    assert not flock.trusting(6)
    assert flock.all_trust_each_other(HONEST)


@pytest.mark.parametrize("spawner_radio", [6, None])
def test_a_drone_whose_every_measurement_is_of_an_echo_keeps_its_trust(spawner_radio):
    flock = Flock()
    flock.fly(2)
    flock.fly(4, {2: 6, 6: spawner_radio, 20: 6}, disputed=[2])
    assert flock.trusting(2) == {1, 3, 4, 5}
    assert 20 not in flock.ever_trusted


def test_an_id_that_passes_to_another_key_is_vetted_afresh():
    flock = Flock()
    flock.fly(1)
    examiner = flock.examiners[1]
    examiner.table.remove(2)
    flock.fly(0.5)
    assert 2 not in flock.trusted[1] | examiner.table.founders
    flock.fly(5)
    assert 2 in flock.trusted[1] - examiner.table.founders


@pytest.mark.filterwarnings("error")
def test_damaged_records_are_counted_and_cost_nobody_their_trust():
    flock = Flock()

    def damaged(body):
        noise = flock.rng.bytes(flock.rng.integers(0, 60))
        return noise if flock.rng.random() < 0.5 else body[:2] + noise

    flock.fly(3, tamper=damaged)
    assert flock.dropped["malformed extension"] > 10
    assert flock.all_trust_each_other(flock.ids)


def test_receivers_that_heard_a_flood_in_different_orders_share_the_same_packets():
    excerpts = []
    for numbers in range(100), reversed(range(100)):
        logbook = Logbook()
        logbook.turn_to(0)
        logbook.write([(7, number, -40.0) for number in numbers])
        excerpts.append(np.sort(logbook.excerpt(1, 4).tags).tolist())
    assert excerpts[0] == excerpts[1]
    assert len(excerpts[0]) == 4
