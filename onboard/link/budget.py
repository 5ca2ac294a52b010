"""How much a drone sends, and what share of the channel a fleet takes.

This is steady flight in which every drone hears every other, so that no FRAM row is relayed.
"""

from typing import NamedTuple

from onboard.base.geo import ZERO
from onboard.link.airtime import USABLE_SHARE, Medium, media_of
from onboard.link.ed25519 import KEY_BYTES
from onboard.link.ed25519 import SIGNATURE_BYTES as ENROLMENT_BYTES
from onboard.link.extension import ENVELOPE_BYTES
from onboard.link.frames import OVERHEAD_BYTES
from onboard.link.identity.enrolment import Enrolment, PublicKey, encode_key
from onboard.link.identity.proof import PROOF_BYTES
from onboard.link.idset import NOBODY
from onboard.link.records.condition import Condition, encode_condition
from onboard.link.records.gossip import Report, encode_report
from onboard.link.records.pace import MOST_ECHOES, PaceReport, encode_pace
from onboard.link.records.progress import Progress, encode_progress
from onboard.link.records.status import State, Status, Trouble, encode_status
from onboard.link.signing import SIGNATURE_BYTES
from onboard.link.telemetry import HEARTBEAT_BYTES, POSITION_BYTES
from onboard.settings import VehicleSettings
from onboard.settings.link import HEARTBEAT_S, Profile

__all__ = ["USABLE_SHARE", "Traffic", "channel_share", "traffic_of"]

_CONDITION_S = 1.0
_STATUSES_PER_PROGRESS = 3
# A drone shares the signal strength of four in every ten packets that a neighbour sends. Each takes
# two bytes, and two more name the neighbour, which makes ten bytes for ten packets.
_SIGNAL_BYTES_PER_PACKET = 1.0


class Traffic(NamedTuple):
    """What one identity sends."""

    datagrams_hz: float
    bytes_per_s: float

    def share_of(self, medium: Medium, listeners: int) -> float:
        """The share of the channel's time that this traffic takes."""
        return self.datagrams_hz * medium.airtime_s(self.bytes_per_s / self.datagrams_hz, listeners)


def traffic_of(
    identities: int, rate_hz: float, profile: Profile, *, signed: bool, proven: bool = True
) -> Traffic:
    """One drone's output, with ids numbered from 1, an enrolled key and RSSI to share."""
    ids = frozenset(range(1, identities + 1))
    frame = OVERHEAD_BYTES + SIGNATURE_BYTES * signed
    # Whatever else is due goes out in the datagram that holds the position.
    datagrams_hz = 1 / max(profile.position_s, 1 / rate_hz)
    reports_hz = 1 / max(profile.report_s, 1 / rate_hz)
    in_every_datagram = frame + POSITION_BYTES + PROOF_BYTES * proven
    in_every_datagram += round(_SIGNAL_BYTES_PER_PACKET * (identities - 1))
    # Records need an extension frame, and a proof is a record.
    extensions_hz = datagrams_hz if proven else reports_hz
    status = Status(State.FLOCKING, Trouble(0), 0, 0, None, (0, 0), 0, 0, NOBODY, NOBODY, NOBODY)
    key = PublicKey(bytes(KEY_BYTES), Enrolment(1, bytes(ENROLMENT_BYTES)))
    echoed = range(min(identities - 1, MOST_ECHOES))
    periodic = [
        (encode_report(Report(0, ids, ids, bytes(identities))), 1 / reports_hz),
        (encode_status(status), profile.status_s),
        (encode_progress(Progress()), _STATUSES_PER_PROGRESS * profile.status_s),
        (encode_condition(Condition()), _CONDITION_S),
        (encode_pace(PaceReport(ZERO, ZERO), dict.fromkeys(echoed, 0.0)), profile.status_s),
        (encode_key(key) if proven else b"", profile.key_s),
    ]
    bytes_per_s = (
        in_every_datagram * datagrams_hz
        + (frame + ENVELOPE_BYTES) * extensions_hz
        + (frame + HEARTBEAT_BYTES) / HEARTBEAT_S
        + sum(len(item) / period_s for item, period_s in periodic)
    )
    return Traffic(datagrams_hz, bytes_per_s)


def channel_share(settings: VehicleSettings, drones: int) -> float:
    """The share of the channel's time that `drones` with these settings take."""
    link = settings.link
    traffic = traffic_of(
        drones, settings.rate_hz, link.timing, signed=bool(link.key_file), proven=link.prove
    )
    return drones * sum(
        traffic.share_of(medium, len(link.peers) if medium.delivery == "unicast" else drones)
        for medium in media_of(link)
    )
