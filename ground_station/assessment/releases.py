"""Which release each drone runs, and whether the fleet is a mix."""

from collections.abc import Iterator

from ground_station.assessment.identity import Identity
from ground_station.assessment.picture import Picture
from ground_station.assessment.record import Fact
from ground_station.ids import format_ids
from onboard.base.release import VERSION
from onboard.link.extension import Kind
from onboard.link.records.release import decode_release
from onboard.link.telemetry import MalformedError

_EARLIER = "0.2"


def release_of(identity: Identity) -> str | None:
    """None until the drone has been heard waiting to fly, and for release 0.1."""
    readiness, release = identity.records.get(Kind.READINESS), identity.records.get(Kind.RELEASE)
    if release is None:
        return readiness and _EARLIER
    try:
        return decode_release(release[1])
    except MalformedError:
        return None


def mixed_releases(picture: Picture) -> Iterator[Fact]:
    drones: dict[str, set[int]] = {}
    for drone in picture.launched & picture.identities.keys():
        if release := release_of(picture.identities[drone]):
            drones.setdefault(release, set()).add(drone)
    if len(drones) > 1:
        runs = "; ".join(
            f"{release} on {format_ids(drones[release])}" for release in sorted(drones)
        )
        others = frozenset(k for release, ids in drones.items() if release != VERSION for k in ids)
        text = f"The drones run different releases: {runs}. Update them with: crowdvet fleet deploy"
        yield from (Fact("mixed_releases", frozenset([k]), text, "warning") for k in sorted(others))
