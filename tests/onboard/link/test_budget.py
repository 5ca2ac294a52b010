import pytest

from onboard.link.airtime import USABLE_SHARE, medium_for
from onboard.link.budget import Traffic, channel_share, traffic_of
from onboard.settings.link import PROFILES
from sitl.world.channel import Channel
from tests.fleet import FLEET_KEY, Fleet, enrolled_key, settings_for


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("proven", [True, False])
def test_the_budget_is_what_an_agent_really_sends(profile, proven):
    own, sent = enrolled_key if proven else lambda _: None, []
    # MAVLink trims trailing zeros, so a hovering drone sends less.
    target = {"path": "line", "heading_deg": 40}
    fleet = Fleet(3, key=FLEET_KEY, own=own, link={"profile": profile}, target=target)
    fleet.run(3).engage().run(5).run(4, lambda: sent.append(len(fleet.first.out.datagram)))
    predicted = traffic_of(3, 20, PROFILES[profile], signed=True, proven=proven)
    assert sum(map(bool, sent)) / 4 == pytest.approx(predicted.datagrams_hz, rel=0.1)
    assert sum(sent) / 4 == pytest.approx(predicted.bytes_per_s, rel=0.1)
    assert len(fleet.first.out.trusted) == 2


@pytest.mark.parametrize(
    ("drones", "bytes_per_s", "delivery", "share"),
    [(5, 2246, "mesh", 1.0), (13, 2566, "broadcast", 0.52), (13, 2566, "unicast", 1.44)],
)
def test_airtime_at_the_packet_sizes_of_release_0_1_is_as_worked_out_by_hand(
    drones, bytes_per_s, delivery, share
):
    found = drones * Traffic(20, bytes_per_s).share_of(medium_for(delivery), drones)
    assert found == pytest.approx(share, rel=0.1)


def share_of(drones, **link):
    return channel_share(settings_for(link=link | {"key_file": "k"}), drones)


def test_the_shipped_radio_set_up_carries_13_drones_with_room_for_ghosts():
    assert share_of(13, broadcast="10.77.0.255", capacity_bps=12_000_000) < USABLE_SHARE / 5


def test_five_drones_fit_a_telemetry_radio_only_at_the_low_rate():
    assert share_of(5, serial="radio", profile="low_rate") < USABLE_SHARE
    assert share_of(5, serial="radio") > 1


def test_a_simulated_channel_loses_only_what_it_cannot_carry_and_recovers():
    channel = Channel(medium_for("serial", 100_000), drones=3)

    def loss_after(second, bytes_a_round):
        return [channel.loss(second + i / 20, [bytes_a_round]) for i in range(20)][-1]

    assert loss_after(0, 300) == 0
    assert loss_after(1, 700) == pytest.approx(0.5)
    assert loss_after(2, 300) == 0
