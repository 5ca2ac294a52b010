"""Decides what is due on the swarm link, and packs it into one datagram."""

import math
from collections.abc import Sequence

from onboard.link import frames, telemetry
from onboard.link.cadence import Every
from onboard.link.identity.challenge import CAN_ANSWER
from onboard.link.identity.enrolment import OwnKey, encode_key
from onboard.link.identity.proof import MOST_FRAMES, DatagramWriter, Message, StampClock
from onboard.link.telemetry import Fix, Heartbeat
from onboard.settings import VehicleSettings
from onboard.settings.link import HEARTBEAT_S

# Broadcast brings our own frames back. We remember far more than can be on their way, so that none
# is taken for a second transmitter with our id.
_REMEMBERED_FRAMES = 512
# A newcomer can check nothing until it has our key, so for a while that goes out more often.
_INTRODUCTIONS = 8
# Records that do not fit wait for the next datagram, which must fit one Wi-Fi frame.
_MOST_RECORD_BYTES = 920
_MOST_WAITING_RECORDS = 2 * MOST_FRAMES


class Outbox:
    def __init__(
        self, settings: VehicleSettings, fleet_key: bytes | None, own_key: OwnKey | None = None
    ) -> None:
        private = own_key.private if own_key else None
        link = settings.link
        self._writer = DatagramWriter(settings.system_id, fleet_key, private, link.extension_type)
        self._stamps = StampClock()
        self._key_record = encode_key(own_key.public) if own_key else None
        self._origin_altitude_m = settings.origin.altitude_m
        timing, round_s = link.timing, 1 / settings.rate_hz
        self._heartbeat = Every(HEARTBEAT_S, round_s)
        self._last_heartbeat: Heartbeat | None = None
        self._position = Every(timing.position_s, round_s)
        self._key_period_s, self._key_sent_s = timing.key_s, -math.inf
        self._introductions = _INTRODUCTIONS
        self._waiting: list[bytes] = []
        self.report = Every(timing.report_s, round_s)
        self.status = Every(timing.status_s, round_s)
        self.sighting = Every(timing.sighting_s, round_s)
        self.recent: dict[bytes, None] = {}

    def introduce(self) -> None:
        """Somebody new is listening."""
        self._introductions = _INTRODUCTIONS

    def pack(
        self,
        time_s: float,
        unix_s: float,
        heartbeat: Heartbeat | None,
        fix: Fix | None,
        heading_deg: float | None,
        records: Sequence[bytes],
    ) -> bytes:
        messages: list[Message] = []
        if fix and self._position.due(time_s):
            height_m = fix.altitude_m - self._origin_altitude_m
            messages.append(
                (frames.POSITION, telemetry.encode_position(fix, height_m, heading_deg))
            )
        # A change goes out at once: the last thing that a drone says may be that it has disarmed.
        if heartbeat and (self._heartbeat.due(time_s) or heartbeat != self._last_heartbeat):
            self._last_heartbeat = heartbeat
            messages.append((frames.HEARTBEAT, telemetry.encode_heartbeat(heartbeat)))
        records = self._that_fit(records)
        if not (messages or records):
            return b""
        stamp = self._stamps.next(time_s, unix_s)
        packed = self._writer.pack(unix_s, stamp, messages, [*self._key(time_s), *records])
        self.recent.update(dict.fromkeys(packed))
        while len(self.recent) > _REMEMBERED_FRAMES:
            del self.recent[next(iter(self.recent))]
        return b"".join(packed)

    def _that_fit(self, records: Sequence[bytes]) -> list[bytes]:
        """This round's records come before any that were left over."""
        fitting, room, left_over = [], _MOST_RECORD_BYTES, []
        for item in (*records, *self._waiting):
            if len(item) <= room:
                fitting.append(item)
                room -= len(item)
            else:
                left_over.append(item)
        self._waiting = left_over[:_MOST_WAITING_RECORDS]
        return fitting

    def _key(self, time_s: float) -> list[bytes]:
        period_s = self._key_period_s / (_INTRODUCTIONS if self._introductions else 1)
        if self._key_record is None or time_s - self._key_sent_s < period_s:
            return []
        self._key_sent_s, self._introductions = time_s, max(self._introductions - 1, 0)
        return [self._key_record, CAN_ANSWER]
