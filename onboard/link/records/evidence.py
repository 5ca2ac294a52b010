"""The EVIDENCE record, which tells the operator why a drone does not vouch for an identity."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from onboard.link.extension import Kind, record
from onboard.link.telemetry import MalformedError

MAX_DOUBTS = 24
"""In one record. A drone with more takes them in turn."""

_DOUBT = struct.Struct("<5B")


class Reason(IntEnum):
    SAME_RADIO = 1
    ALIKE = 2
    FEW_PACKETS = 3
    FEW_WITNESSES = 4
    ERRATIC = 5


_PHRASES = {
    Reason.SAME_RADIO: "shares a radio with {partner}: {agreeing} of {witnesses} receivers agree",
    Reason.ALIKE: "not yet told apart from {partner}: alike at {agreeing} of {witnesses} receivers",
    Reason.FEW_PACKETS: "too few of its packets have been measured",
    Reason.FEW_WITNESSES: "too few receivers ({witnesses}) hear both it and {partner}",
    Reason.ERRATIC: "its packets seem to come from more than one radio",
}


class Doubt(NamedTuple):
    identity: int
    reason: Reason
    partner: int = 0
    """The identity that it is compared with, or 0."""
    agreeing: int = 0
    """Of `witnesses`, those at which the two look like one radio."""
    witnesses: int = 0
    """The receivers that measured both, the sender of the record included."""

    def describe(self, partner_name: str | None = None) -> str:
        fields = self._asdict() | {"partner": partner_name or self.partner}
        return _PHRASES[self.reason].format(**fields)


def encode_evidence(doubts: Sequence[Doubt]) -> bytes:
    body = b"".join(_DOUBT.pack(*doubt) for doubt in doubts)
    return record(Kind.EVIDENCE, bytes([len(doubts)]) + body)


def decode_evidence(body: bytes) -> list[Doubt]:
    """Doubts for a reason that a later release has added are left out."""
    if not body or len(body) < 1 + body[0] * _DOUBT.size:
        raise MalformedError("malformed extension")
    rows = _DOUBT.iter_unpack(body[1 : 1 + body[0] * _DOUBT.size])
    return [Doubt(k, Reason(why), *rest) for k, why, *rest in rows if why in _PHRASES]
