"""One receiver against attacks made from real recordings that the scorers were not tuned on."""

import numpy as np
import pytest

from onboard.sensing import SensingSettings
from onboard.sensing.measurement import Measurement
from onboard.sensing.offline import Receiver
from onboard.sensing.recording import Recording
from sitl.relabel import ATTACKS, Attack, attacks_on, measure, relabel
from tests.onboard.sensing.samples import capture

HELD_OUT = ["los_a_L3", "los_a_L7", "los_a_L10", "nlos_a_L5", "nlos_a_L9"]


@pytest.fixture(scope="module")
def recordings():
    return [list(Recording(capture(f"wsr/{name}.dat"))) for name in HELD_OUT]


@pytest.mark.parametrize(
    ("attack", "least_caught", "most_rejected"),
    [
        ("CSI", 0.98, 0.02),
        ("CSI, ghost 6 dB louder", 0.98, 0.02),
        ("CSI, a fifth of the packets", 0.88, 0.12),
        ("RSSI", 0.96, 0.03),
    ],
)
def test_fakes_are_caught_and_the_honest_kept(recordings, attack, least_caught, most_rejected):
    summary = measure(recordings, ATTACKS[attack])
    assert summary.fake.untrusted_share >= least_caught
    assert summary.honest.untrusted_share <= most_rejected


@pytest.mark.parametrize("attack", ["CSI, untouched", "RSSI, untouched"])
def test_untouched_recordings_lose_little(recordings, attack):
    assert measure(recordings, ATTACKS[attack]).honest.untrusted_share <= 0.02


@pytest.mark.parametrize("csi", [True, False])
def test_a_borrowed_address_does_not_get_its_owner_rejected(recordings, csi):
    for recording in recordings:
        owner, _, spawner = sorted({packet.identity for packet in recording})
        packets = list(
            relabel(recording, spawner, Attack(csi=csi), np.random.default_rng(0), owner)
        )
        rows = Receiver(SensingSettings()).rows(packets)
        assert all(row.trusted for row in rows if row.identity == owner and row.time_s >= 2)


def test_no_attack_is_named_for_csi_in_a_recording_that_has_none():
    assert attacks_on([Measurement(0, "2", rssi_dbm=-40, csi=(1.0, 2.0))]) == ATTACKS
    kinds = {name.split(",")[0] for name in attacks_on([Measurement(0, "2", rssi_dbm=-40)])}
    assert kinds == {"RSSI"}
