import numpy as np
import pytest

from onboard.base.geo import ZERO, Motion
from onboard.link import frames
from sitl.scenario import Scenario
from sitl.world.link import GroundLink
from sitl.world.radio import Radio, Transmission
from sitl.world.truth import Cast, Truth

ROUND_S = 0.05


def arrivals(rounds, radio, phases_s=None, apart_m=5, pattern_db=None, **keys):
    """Drone 1 sends once a round. For each other: (when sent, when read, the measurement)."""
    scenario = Scenario.model_validate({"drones": 3, "radio": radio, **keys})
    rng = np.random.default_rng(0)
    air = Radio(scenario, Cast(scenario, rng), rng, oracle=False, phases_s=phases_s)
    positions = np.array([[0, 0, -9], [apart_m, 0, -9], [0, apart_m, -9]], float)
    writer, sent_s, got = frames.FrameWriter(1), {}, ([], [], [])
    for number in range(rounds):
        time_s = number * ROUND_S
        datagram = writer.pack(frames.POSITION, number.to_bytes(4, "little"), 0)
        sent_s[datagram] = time_s + (phases_s[0] if phases_s else 0)
        truth = Truth(time_s, time_s, positions, 0 * positions, Motion(ZERO, ZERO))
        delivery = air.carry(
            truth, air.links(truth), [Transmission(0, datagram, pattern_db=pattern_db)]
        )
        for drone, reception in enumerate(delivery.drones):
            read_s = time_s + (ROUND_S + phases_s[drone] if phases_s else 0)
            got[drone].extend((sent_s[d], read_s, m) for d, m in zip(*reception, strict=True))
    return got[1:]


def times_s(got):
    return np.array([row[:2] for row in got]).T


def test_jitter_spreads_the_delay_and_lets_packets_overtake():
    got, _ = arrivals(300, {"delay_s": 0.2, "jitter_s": 0.3})
    sent_s, read_s = times_s(got)
    assert [min(read_s - sent_s), max(read_s - sent_s)] == pytest.approx([0.25, 0.5])
    assert (np.diff(sent_s) < 0).any()
    assert set(np.rint(sent_s / ROUND_S)) >= set(range(290))


def test_held_packets_all_arrive_together_and_are_measured_then():
    got, _ = arrivals(121, {"held_s": 2})
    assert len(got) == 121
    assert {round(read_s, 6) for _, read_s, _ in got} == {0, 2, 4, 6}
    assert {measurement.time_s for *_, measurement in got} == {0, 2, 4, 6}


@pytest.mark.parametrize(("run_s", "mean_s"), [(0, ROUND_S / 0.7), (0.5, 0.55)])
def test_runs_of_loss_keep_the_share_that_is_lost(run_s, mean_s):
    radio = Scenario.model_validate({"radio": {"loss": 0.3, "loss_run_s": run_s}}).radio
    link, heard = GroundLink(radio, 20, np.random.default_rng(0)), []
    for time_s in np.arange(1500) * ROUND_S:
        link.send(time_s, [b"x"] * 20)
        heard.append([len(inbox) for inbox in link.arrivals(time_s, [True] * 20)])
    lost = 1 - np.array(heard)
    assert lost.mean() == pytest.approx(0.3, abs=0.03)
    assert lost.sum() * ROUND_S / (np.diff(lost, axis=0) == 1).sum() == pytest.approx(mean_s, 0.12)


@pytest.mark.parametrize("delay_s", [0.05, 0.07, 0.31])
def test_each_drone_reads_a_packet_in_its_own_first_round_after_it_arrives(delay_s):
    for got in arrivals(30, {"delay_s": delay_s}, phases_s=[0.02, 0.005, 0.045]):
        sent_s, read_s = times_s(got)
        assert np.diff(sent_s) == pytest.approx(ROUND_S)
        assert delay_s <= min(read_s - sent_s) <= max(read_s - sent_s) < delay_s + ROUND_S


def test_a_datagram_that_is_too_weak_is_neither_heard_nor_measured():
    rssi = {"observations": {"model": "rssi"}}
    shunned, favoured = arrivals(50, {}, pattern_db=np.array([0, -90, 0]), **rssi)
    assert (len(shunned), len(favoured)) == (0, 50)
    assert arrivals(50, {"range_m": 100_000}, apart_m=50_000, **rssi) == ([], [])
