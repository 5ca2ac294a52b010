"""Checks that the swarm link can carry the fleet."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding, fleet_size
from onboard.link import budget
from onboard.settings import VehicleSettings


def check_link_budget(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    link, drones = settings.link, fleet_size(settings, facts)
    copies = len(link.peers) + sum(map(bool, (link.broadcast, link.multicast, link.serial)))
    if not copies:
        yield "fix", "nothing is sent anywhere; set link.peers, broadcast, multicast or serial"
    each = budget.sent_bytes_per_s(
        drones, settings.rate_hz, link.timing, signed=bool(link.key_file), relaying=True
    )
    share = drones * copies * each / budget.capacity_bytes_per_s(link)
    usage = f"a fleet of {drones} would use {share:.0%} of the channel"
    if share > budget.USABLE_SHARE:
        cure = "set link.profile: low_rate" if link.profile == "full" else "fly fewer drones"
        yield "fix", f"{usage}; {cure}, or correct link.capacity_bps"
    yield "pass", usage
