"""The time of each record in a log, allowing for damaged stamps and for a clock being set."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ground_station.logs.tlog import Record, TlogReader

# A longer step forward, like any step back, is a clock being set. It takes no time.
_LONGEST_GAP_S = 6 * 3600.0
# Records from several threads may be this far out of order.
_JITTER_S = 0.25
# Damage is a jump that one of the next few stamps takes back. A clock that was set stays set.
_LOOK_AHEAD = 16
_NEAR_S = 60.0


class Cursor(NamedTuple):
    """The place after a record."""

    offset: int = 0
    time_s: float = 0.0
    unix_s: float | None = None
    """The last stamp that was believed."""
    steady: bool = False
    """Whether that stamp followed closely on the one before."""


def timed(log: TlogReader, cursor: Cursor) -> Iterator[tuple[Record, Cursor, bool]]:
    """Each record after `cursor`, its place in time, and whether its stamp is damaged."""
    for entry in log.records(cursor.offset):
        damaged = _is_damaged(log, entry, cursor)
        if damaged:
            cursor = cursor._replace(offset=entry.end)
        elif cursor.unix_s is None:
            cursor = Cursor(entry.end, cursor.time_s, entry.unix_s)
        else:
            step_s = entry.unix_s - cursor.unix_s
            time_s = cursor.time_s + (step_s if 0 < step_s <= _LONGEST_GAP_S else 0.0)
            unix_s = cursor.unix_s if -_JITTER_S <= step_s < 0 else entry.unix_s
            cursor = Cursor(entry.end, time_s, unix_s, -_JITTER_S <= step_s <= _NEAR_S)
        yield entry, cursor, damaged


def _is_damaged(log: TlogReader, entry: Record, before: Cursor) -> bool:
    last_s = before.unix_s
    if last_s is not None and abs(entry.unix_s - last_s) <= _JITTER_S:
        return False
    following = [each.unix_s for each in islice(log.records(entry.end), _LOOK_AHEAD)]
    if last_s is None:
        # A header vouches for its own stamp, and may come long before the first drone is heard.
        rest_agree = len(following) > 1 and abs(following[1] - following[0]) <= _NEAR_S
        return rest_agree and not log.header and abs(following[0] - entry.unix_s) > _NEAR_S
    if not following:
        return before.steady and abs(entry.unix_s - last_s) > _NEAR_S
    latest_s = last_s + _NEAR_S
    if entry.unix_s > last_s:
        latest_s = min(latest_s, entry.unix_s - _JITTER_S)
    return any(last_s - _JITTER_S <= unix_s < latest_s for unix_s in following)
