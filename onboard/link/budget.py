"""How many bytes a drone sends, and how many the channel carries."""

from onboard.graph.fram import Row
from onboard.link.extension import ENVELOPE_BYTES
from onboard.link.frames import OVERHEAD_BYTES
from onboard.link.gossip import Report, encode_report, encode_row
from onboard.link.idset import NOBODY
from onboard.link.signing import SIGNATURE_BYTES
from onboard.link.status import State, Status, Trouble, encode_status
from onboard.link.telemetry import HEARTBEAT_BYTES, POSITION_BYTES
from onboard.settings.link import HEARTBEAT_S, LinkSettings, Profile

USABLE_SHARE = 0.7
"""Of a shared channel. Above this, collisions and queues eat the rest."""

_WIFI_BASIC_RATE_BPS = 6_000_000
_SERIAL_BITS_PER_BYTE = 10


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


def capacity_bytes_per_s(link: LinkSettings) -> float:
    if link.capacity_bps:
        return link.capacity_bps / 8
    return link.baud / _SERIAL_BITS_PER_BYTE if link.serial else _WIFI_BASIC_RATE_BPS / 8
