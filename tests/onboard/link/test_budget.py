import pytest

from onboard.link.budget import USABLE_SHARE, capacity_bytes_per_s, sent_bytes_per_s
from onboard.settings.link import PROFILES, LinkSettings
from tests.fleet import FLEET_KEY, Fleet


@pytest.mark.parametrize("profile", PROFILES)
def test_the_budget_is_what_an_agent_really_sends(profile):
    fleet, sent = Fleet(6, key=FLEET_KEY, link={"profile": profile}).run(6), []
    fleet.run(6, lambda: sent.append(len(fleet.first.out.datagram)))
    predicted = sent_bytes_per_s(6, 20, PROFILES[profile], signed=True)
    # A hovering drone's zeros are trimmed, so it sends a little less.
    assert 0.8 * predicted < sum(sent) / 6 <= predicted
    assert len(fleet.first.out.trusted) == 5


def test_sixteen_signed_drones_send_under_3_kb_a_second_even_when_relaying():
    assert sent_bytes_per_s(16, 20, PROFILES["full"], signed=True, relaying=True) < 3000


def test_ten_drones_fit_a_telemetry_radio_only_at_the_low_rate():
    usable = USABLE_SHARE * capacity_bytes_per_s(LinkSettings(serial="radio", baud=57600))
    low, full = (sent_bytes_per_s(10, 20, PROFILES[p], signed=True) for p in ("low_rate", "full"))
    assert 10 * low < usable < 10 * full
