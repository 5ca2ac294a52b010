"""Checks that the swarm link can carry the fleet."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding, fleet_size
from onboard.link.airtime import RECOMMENDED_BPS, USABLE_SHARE, media_of
from onboard.link.budget import channel_share
from onboard.settings import VehicleSettings
from onboard.settings.link import LinkSettings


def check_link_budget(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    link, drones = settings.link, fleet_size(settings, facts)
    media = media_of(link)
    if not media:
        yield "fix", "nothing is sent anywhere; set link.peers, broadcast, multicast or serial"
        return
    share = channel_share(settings, drones)
    usage = (
        f"a fleet of {drones} would use {share:.0%} of the channel's time, "
        f"by {' and '.join(map(str, media))}"
    )
    if share > USABLE_SHARE and _stays_on_this_computer(link):
        yield "warn", f"{usage}; only loopback can carry that"
        usage = "on loopback"
    elif share > USABLE_SHARE:
        yield "fix", f"{usage}; {_cure(link)}"
    yield "pass", usage


def _stays_on_this_computer(link: LinkSettings) -> bool:
    """With a rate given, a router on this computer is taken to pass it all on to such a radio."""
    addresses = [*link.peers, link.broadcast, link.multicast and link.listen]
    on_loopback = all(each.startswith(("127.", "localhost:")) for each in addresses if each)
    return on_loopback and not (link.serial or link.capacity_bps)


def _cure(link: LinkSettings) -> str:
    recommended = not (link.peers or link.mesh_repeats) and (
        (link.capacity_bps or 0) >= RECOMMENDED_BPS
    )
    if not (link.serial or recommended):
        return (
            "use the crowdvet-radio set-up, with link.broadcast and "
            f"link.capacity_bps: {RECOMMENDED_BPS}"
        )
    cure = "set link.profile: low_rate" if link.profile == "full" else "fly fewer drones"
    cure += ", or use a faster radio and give its rate in link.capacity_bps"
    if link.serial and link.prove:
        cure += "; link.prove: false halves the load, but lets a hacked drone speak as this one"
    return cure
