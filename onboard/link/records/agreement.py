"""The record by which drones compare the settings that a whole fleet must share.

After a byte of flags come two bytes of SHA-256 for each key, in the order of `KEYS`. That is
enough to catch a mistake. It need not resist a liar, who could send any bytes anyway.
"""

from collections import Counter
from collections.abc import Mapping
from hashlib import sha256
from operator import attrgetter

from onboard.link.extension import Kind, record
from onboard.link.records.route import encode_path
from onboard.settings import VehicleSettings
from onboard.settings.route import Route

# New keys go at the end, so that two releases compare the keys that both know.
KEYS = (
    "origin.latitude_deg",
    "origin.longitude_deg",
    "origin.altitude_m",
    "fence.radius_m",
    "fence.floor_m",
    "fence.ceiling_m",
    "fence.margin_m",
    "flock.height_m",
    "flock.k_ref",
    "flock.k_avoid",
    "flock.k_match",
    "flock.feed_forward",
    "flock.reach_m",
    "flock.max_push_mps",
    "flock.separation_m",
    "limits.speed_mps",
    "link.profile",
    "target.system_id",
    "target.path",
    "target.speed_mps",
    "target.heading_deg",
    "target.radius_m",
    "target.leg_m",
    "target.start_unix_s",
    "target.transit_mps",
    "target.route",
    "limits.climb_mps",
    "flock.widen",
    "flock.formation",
)
_DIGEST_BYTES = 2
_ASKING = 1

Digests = Mapping[str, bytes]
"""A digest of each key's value."""


def digests_of(settings: VehicleSettings) -> Digests:
    return {key: _digest(attrgetter(key)(settings)) for key in KEYS}


def _digest(value: object) -> bytes:
    if isinstance(value, Route):
        return sha256(encode_path(value)).digest()[:_DIGEST_BYTES]
    # Seven decimals are a centimetre of latitude. Adding zero makes -0.0 the same as 0.0.
    text = f"{round(value, 7) + 0.0:.7f}" if isinstance(value, int | float) else str(value)
    return sha256(text.encode()).digest()[:_DIGEST_BYTES]


def encode_agreement(digests: Digests, *, asking: bool) -> bytes:
    """A drone that has yet to fly is `asking`, and those in flight answer it."""
    flags = bytes([_ASKING if asking else 0])
    return record(Kind.AGREEMENT, flags + b"".join(digests[key] for key in KEYS))


def is_asking(body: bytes) -> bool:
    return bool(body and body[0] & _ASKING)


def decode_agreement(body: bytes) -> Digests:
    """This accepts any body. A short one just gives no digest for the last keys."""
    ends = range(1 + _DIGEST_BYTES, len(body) + 1, _DIGEST_BYTES)
    return {key: body[end - _DIGEST_BYTES : end] for key, end in zip(KEYS, ends, strict=False)}


def differing_keys(bodies: Mapping[int, bytes]) -> dict[int, tuple[str, ...]]:
    """By drone, the keys whose value differs from the commonest one. Others are left out.

    Where two groups are equally large, nobody can say which is right, and both are named.
    """
    fleet = {drone: decode_agreement(body) for drone, body in bodies.items()}
    named: dict[int, tuple[str, ...]] = {}
    for key in KEYS:
        values = {drone: digests[key] for drone, digests in fleet.items() if key in digests}
        groups = Counter(values.values())
        for drone, value in values.items():
            if any(size >= groups[value] for other, size in groups.items() if other != value):
                named[drone] = (*named.get(drone, ()), key)
    return named
