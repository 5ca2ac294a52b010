"""Rations acknowledgements, so that replayed commands cannot make a fleet jam its own radio."""

import math
from collections.abc import Iterable

from onboard.link.records.commands import Ack, encode_ack
from onboard.link.records.reasons import Reason

# Well under the station's period of retries.
_AGAIN_S = 0.19
# There is no end to the recordings that draw these, so they share one answer in this time.
_OLD = (Reason.CLOCK, Reason.BEFORE_START)
_OLD_EVERY_S = 1.0


class AckLimiter:
    def __init__(self) -> None:
        self._sent_s: dict[Ack, float] = {}
        self._old_sent_s = -math.inf

    def within_allowance(self, time_s: float, acks: Iterable[Ack]) -> list[bytes]:
        """The records to send. The newest command goes first, since it may be the operator's."""
        records = []
        for ack in sorted(acks, reverse=True):
            self._sent_s = {each: s for each, s in self._sent_s.items() if time_s - s < _AGAIN_S}
            if ack in self._sent_s:
                continue
            if ack.reason in _OLD:
                if time_s - self._old_sent_s < _OLD_EVERY_S:
                    continue
                self._old_sent_s = time_s
            self._sent_s[ack] = time_s
            records.append(encode_ack(ack))
        return records
