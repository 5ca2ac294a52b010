import pytest

from onboard.sensing.trial import Trial

DRONES = "1234"


def staged(
    *, rejected_s=12.0, ghost_trusted=False, rate_hz=20, stuck="", deaf="", shunned="", back_s=99
):
    """Drone 4 also sends as 9, from 10 s to 22 s."""
    trial = Trial({"4", "9"}, DRONES)
    for number in range(25 * rate_hz):
        time_s = number / rate_hz
        for receiver in set(DRONES) - {deaf}:
            for sender in set(DRONES + "9" * (10 <= time_s < 22 and receiver != "4")) - {receiver}:
                trial.heard(time_s, receiver, sender, -50 - number % 3 * (receiver != stuck))
                verdicts = {"4": not rejected_s <= time_s < back_s, "9": ghost_trusted}
                trusted = verdicts.get(sender, time_s > 3 and sender != shunned)
                trial.decided(time_s, receiver, sender, trusted=trusted, doubt="alike")
    return trial


def test_a_ghost_that_is_caught_in_time_gives_go_though_its_host_is_trusted_afterwards():
    verdict = staged(back_s=24).verdict(too_close=[("1", "2", 1.0)])
    assert verdict.go
    assert (verdict.detection_s, verdict.honest_untrusted) == (pytest.approx(1.95), 0)


@pytest.mark.parametrize(
    ("trial", "known", "reason"),
    [
        ({"stuck": "2"}, {}, "receiver 2 is stuck"),
        ({"deaf": "3"}, {}, "receiver 3 is deaf"),
        ({"rate_hz": 8}, {"loss": 0.6}, "too few packets"),
        ({}, {"delays_s": {"1": 0.1, "2": 0.9}}, "receiver 2 is 0.9 s late"),
        ({"ghost_trusted": True}, {}, "9 was trusted by receivers 1, 2, 3"),
        ({"rejected_s": 99}, {}, "4 sends a ghost, but was still trusted"),
        ({"back_s": 18}, {}, "4 sends a ghost, but was still trusted"),
        ({"rejected_s": 19}, {}, "4 was rejected 8.9 s after"),
        ({"shunned": "1"}, {}, "1 is honest, but was untrusted 100% of the time (alike)"),
        ({"shunned": "1"}, {"too_close": [("1", "2", 0.8)]}, "1 and 2 are too close"),
    ],
)
def test_each_fault_gives_no_go_and_is_named_first(trial, known, reason):
    assert reason in staged(**trial).verdict(**known).reasons[0]


def test_a_trial_with_no_ghost_or_no_packets_is_no_go():
    assert "no ghost was staged" in Trial().verdict().reasons[0]
    assert "no honest receiver heard 9" in Trial({"9"}).verdict().reasons
