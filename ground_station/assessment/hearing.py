"""Joins what several receivers heard. A live station has one, and a debrief one for each log."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ground_station.assessment.identity import STALE_S, Identity
from ground_station.assessment.listener import Listener
from onboard.link.idset import NOBODY, IdSet

# A drone's own log has every round, so one that is older than this has ended.
_OWN_LOG_S = 0.5


class Heard(NamedTuple):
    identities: Mapping[int, Identity]
    beacons: IdSet
    forged: IdSet


def heard_by(time_s: float, listeners: Collection[Listener], own: Mapping[int, Identity]) -> Heard:
    """`own` holds what drones have logged of themselves."""
    versions: dict[int, list[Identity]] = {}
    for listener in listeners:
        for sender, identity in listener.identities.items():
            versions.setdefault(sender, []).append(identity)
    identities = {sender: _newest(each) for sender, each in versions.items()}
    for drone, logged in own.items():
        heard = identities.get(drone)
        identities[drone] = _first_hand(time_s, logged, heard) if heard else logged
    return Heard(
        identities,
        NOBODY.union(*(listener.beacons for listener in listeners)),
        NOBODY.union(*(listener.forged(time_s) for listener in listeners)),
    )


def _newest(versions: Sequence[Identity]) -> Identity:
    """Each part from whoever heard it last."""
    if len(versions) == 1:
        return versions[0]
    records: dict[int, tuple[float, bytes]] = {}
    for version in versions:
        records |= {k: v for k, v in version.records.items() if v > records.get(k, (-math.inf,))}
    joined = replace(
        max(versions, key=lambda each: each.heard_s),
        first_s=min(each.first_s for each in versions),
        clash_s=max(each.clash_s for each in versions),
        has_jumped=any(each.has_jumped for each in versions),
        records=records,
    )
    _take_position(joined, max(versions, key=lambda each: each.fix_s))
    _take_heartbeat(joined, max(versions, key=lambda each: each.heartbeat_s))
    _take_status(joined, max(versions, key=lambda each: each.status_s))
    _take_report(joined, max(versions, key=lambda each: each.report_s))
    return joined


def _first_hand(time_s: float, logged: Identity, heard: Identity) -> Identity:
    """The log knows best where the drone was. What it broadcast says more of its opinions."""
    joined = replace(heard, heard_s=max(heard.heard_s, logged.heard_s), broadcast=heard)
    is_running = time_s - logged.heard_s <= _OWN_LOG_S
    if is_running or logged.fix_s > heard.fix_s:
        _take_position(joined, logged)
    if is_running or logged.heartbeat_s > heard.heartbeat_s:
        _take_heartbeat(joined, logged)
    if logged.status_s - heard.status_s > 1.5 * STALE_S:
        _take_status(joined, logged)
    if logged.report_s - heard.report_s > STALE_S:
        _take_report(joined, logged)
    return joined


def _take_position(into: Identity, of: Identity) -> None:
    into.fix, into.fix_s, into.height_m = of.fix, of.fix_s, of.height_m


def _take_heartbeat(into: Identity, of: Identity) -> None:
    into.heartbeat, into.heartbeat_s, into.disarmed_s = of.heartbeat, of.heartbeat_s, of.disarmed_s


def _take_status(into: Identity, of: Identity) -> None:
    into.status, into.status_s, into.fix_at_status = of.status, of.status_s, of.fix_at_status


def _take_report(into: Identity, of: Identity) -> None:
    into.report, into.report_s, into.has_levels = of.report, of.report_s, of.has_levels
    into.recent_reports = of.recent_reports
