"""How much a drone sends, and what share of the channel a fleet takes."""

from typing import NamedTuple

from onboard.graph.fram import Row
from onboard.link.airtime import USABLE_SHARE, Medium, media_of
from onboard.link.extension import ENVELOPE_BYTES
from onboard.link.frames import OVERHEAD_BYTES
from onboard.link.gossip import Report, encode_report, encode_row
from onboard.link.idset import NOBODY
from onboard.link.signing import SIGNATURE_BYTES
from onboard.link.status import State, Status, Trouble, encode_status
from onboard.link.telemetry import HEARTBEAT_BYTES, POSITION_BYTES
from onboard.settings import VehicleSettings
from onboard.settings.link import HEARTBEAT_S, Profile

__all__ = ["USABLE_SHARE", "Traffic", "channel_share", "sent_bytes_per_s", "traffic_of"]


class Traffic(NamedTuple):
    """What one identity sends."""

    datagrams_hz: float
    bytes_per_s: float

    def share_of(self, medium: Medium, listeners: int) -> float:
        """Of the channel's time."""
        return self.datagrams_hz * medium.airtime_s(self.bytes_per_s / self.datagrams_hz, listeners)


def sent_bytes_per_s(
    identities: int, rate_hz: float, profile: Profile, *, signed: bool, relaying: bool = False
) -> float:
    """One drone's steady MAVLink output, with ids numbered from 1.

    `relaying` is the worst case for FRAM: every other drone's row is passed on.
    """
    ids = frozenset(range(1, identities + 1))
    frame = OVERHEAD_BYTES + SIGNATURE_BYTES * signed
    report = len(encode_report(Report(0, ids, ids, bytes(identities))))
    status = Status(State.FLOCKING, Trouble(0), 0, 0, None, (0, 0), 0, 0, NOBODY, NOBODY, NOBODY)
    reports_hz = 1 / max(profile.report_s, 1 / rate_hz)
    rows_hz = min((identities - 1) / profile.relay_s, profile.relay_rows * reports_hz)
    return (
        (frame + HEARTBEAT_BYTES) / HEARTBEAT_S
        + (frame + POSITION_BYTES) / max(profile.position_s, 1 / rate_hz)
        + (frame + ENVELOPE_BYTES + report) * reports_hz
        + len(encode_status(status)) / profile.status_s
        + len(encode_row(Row(1, 0, 0, ids))) * rows_hz * relaying
    )


def traffic_of(
    identities: int, rate_hz: float, profile: Profile, *, signed: bool, relaying: bool = False
) -> Traffic:
    """Everything else that is due goes out in the datagram that holds the position."""
    sent = sent_bytes_per_s(identities, rate_hz, profile, signed=signed, relaying=relaying)
    return Traffic(1 / max(profile.position_s, 1 / rate_hz), sent)


def channel_share(settings: VehicleSettings, drones: int) -> float:
    """The share of the channel's time that `drones` with these settings take, at the worst."""
    link = settings.link
    traffic = traffic_of(
        drones, settings.rate_hz, link.timing, signed=bool(link.key_file), relaying=True
    )
    # A mesh also has the ground station's node, which repeats like any other.
    return drones * sum(
        traffic.share_of(medium, len(link.peers) if medium.delivery == "unicast" else drones)
        for medium in media_of(link)
    )
