"""A drill: the operator's order, and the DRILL record in which each drone says what it measures."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from onboard.link.extension import Kind, fields, record
from onboard.link.telemetry import MalformedError

LEAD_S = 4.0
"""From the order to the ghost. In this time all learn of it, and the station sees them at rest."""
TAIL_S = 3.0
"""From the ghost's end to the drill's, for the last packets to arrive."""
SHORTEST_S, USUAL_S, LONGEST_S = 10, 20, 120
MOST_SENDERS = 40

_ORDER = struct.Struct("<BBH")
_REPORT = struct.Struct("<QIIH?B")
_TALLY = struct.Struct("<BHbb")


class DrillOrder(NamedTuple):
    host: int
    ghost: int
    """The second id under which `host` sends."""
    ghost_s: int = USUAL_S

    @property
    def total_s(self) -> float:
        return LEAD_S + self.ghost_s + TAIL_S


class Tally(NamedTuple):
    """Of one sender, since this drone joined the drill. Without levels, both are 0."""

    packets: int = 0
    faintest_dbm: int = 0
    loudest_dbm: int = 0


class DrillReport(NamedTuple):
    issued_unix_us: int
    """The order's."""
    elapsed_s: float
    """Since the order was issued, less the time for which that was on its way."""
    counted_s: float
    """Since this drone joined."""
    sent: int
    """Datagrams, in that time."""
    sends_ghost: bool
    tallies: Mapping[int, Tally]


def encode_drill_order(order: DrillOrder) -> bytes:
    return _ORDER.pack(*order)


def decode_drill_order(argument: bytes) -> DrillOrder:
    order = DrillOrder(*fields(_ORDER, argument))
    if order.ghost in (0, order.host, 255) or not SHORTEST_S <= order.ghost_s <= LONGEST_S:
        raise MalformedError("malformed extension")
    return order


def encode_drill_report(report: DrillReport) -> bytes:
    issued_unix_us, elapsed_s, counted_s, sent, sends_ghost, tallies = report
    times_ms = round(elapsed_s * 1e3), round(counted_s * 1e3)
    body = _REPORT.pack(issued_unix_us, *times_ms, sent, sends_ghost, len(tallies))
    return record(Kind.DRILL, body + b"".join(_TALLY.pack(k, *each) for k, each in tallies.items()))


def decode_drill_report(body: bytes) -> DrillReport:
    issued_unix_us, elapsed_ms, counted_ms, sent, sends_ghost, count = fields(_REPORT, body)
    rows = (fields(_TALLY, body[_REPORT.size + n * _TALLY.size :]) for n in range(count))
    tallies = {sender: Tally(*rest) for sender, *rest in rows}
    return DrillReport(
        issued_unix_us, elapsed_ms / 1e3, counted_ms / 1e3, sent, sends_ghost, tallies
    )
