"""The record in which a drone reports that somebody is speaking in others' names."""

from typing import NamedTuple

from onboard.link.extension import Kind, record
from onboard.link.idset import NOBODY, IdSet, decode_ids, encode_ids


class Alert(NamedTuple):
    forged: IdSet = NOBODY
    """Ids under which frames arrived that their holders did not send."""
    echoed: IdSet = NOBODY
    """Ids whose own frames arrived more than once."""
    suspects: IdSet = NOBODY
    """Neighbours that are as loud here as those frames. One receiver cannot narrow them to one."""
    unproven_target: IdSet = NOBODY
    """The target's id, if it is being followed without the operator's proof."""


def encode_alert(alert: Alert) -> bytes:
    return record(Kind.ALERT, b"".join(map(encode_ids, alert)))


def decode_alert(body: bytes) -> Alert:
    sets, start = [], 0
    for _ in Alert._fields:
        ids, start = decode_ids(body, start)
        sets.append(ids)
    return Alert(*sets)
