"""Sends a target's position with proof, so that no drone can forge it."""

from onboard.link import frames
from onboard.link.identity.enrolment import OwnKey, encode_key
from onboard.link.identity.proof import DatagramWriter, StampClock
from onboard.link.telemetry import Fix, encode_follow_target
from onboard.settings.link import DEFAULT_TYPE

_KEY_S = 1.0


class BeaconWriter:
    def __init__(
        self,
        system_id: int,
        fleet_key: bytes | None,
        own_key: OwnKey | None,
        extension_type: int = DEFAULT_TYPE,
    ) -> None:
        private = own_key.private if own_key else None
        self._writer = DatagramWriter(system_id, fleet_key, private, extension_type)
        self._key_records = [encode_key(own_key.public)] if own_key else []
        self._stamps = StampClock()
        self._key_sent_s = -_KEY_S

    def pack(self, time_s: float, unix_s: float, fix: Fix) -> bytes:
        """One datagram. `time_s` is a clock that never goes back."""
        records = []
        if abs(time_s - self._key_sent_s) >= _KEY_S - 0.01:
            records, self._key_sent_s = self._key_records, time_s
        messages = [(frames.FOLLOW_TARGET, encode_follow_target(fix))]
        stamp = self._stamps.next(time_s, unix_s)
        return b"".join(self._writer.pack(unix_s, stamp, messages, records))
