"""Decides what is due on the swarm link, and packs it into one datagram."""

from collections.abc import Sequence

from onboard.link import extension, frames, telemetry
from onboard.link.cadence import Every
from onboard.link.telemetry import Fix, Heartbeat
from onboard.settings import VehicleSettings
from onboard.settings.link import HEARTBEAT_S

# Far more than can be in flight, so an echo is never taken for a second transmitter.
_REMEMBERED_FRAMES = 512


class Outbox:
    def __init__(self, settings: VehicleSettings, fleet_key: bytes | None) -> None:
        self._writer = frames.FrameWriter(settings.system_id, fleet_key)
        self._extension_type = settings.link.extension_type
        self._origin_altitude_m = settings.origin.altitude_m
        timing, round_s = settings.link.timing, 1 / settings.rate_hz
        self._heartbeat = Every(HEARTBEAT_S, round_s)
        self._last_heartbeat: Heartbeat | None = None
        self._position = Every(timing.position_s, round_s)
        self.report = Every(timing.report_s, round_s)
        self.status = Every(timing.status_s, round_s)
        self.sighting = Every(timing.sighting_s, round_s)
        self.recent: dict[bytes, None] = {}

    def pack(
        self,
        time_s: float,
        unix_s: float,
        heartbeat: Heartbeat | None,
        fix: Fix | None,
        heading_deg: float | None,
        records: Sequence[bytes],
    ) -> bytes:
        payloads = []
        if fix and self._position.due(time_s):
            height_m = fix.altitude_m - self._origin_altitude_m
            payloads.append(
                (frames.POSITION, telemetry.encode_position(fix, height_m, heading_deg))
            )
        # A change goes out at once: the last thing that a drone says may be that it has disarmed.
        if heartbeat and (self._heartbeat.due(time_s) or heartbeat != self._last_heartbeat):
            self._last_heartbeat = heartbeat
            payloads.append((frames.HEARTBEAT, telemetry.encode_heartbeat(heartbeat)))
        for payload in extension.pack_records(records, self._extension_type):
            payloads.append((frames.EXTENSION, payload))
        packed = [self._writer.pack(message_id, body, unix_s) for message_id, body in payloads]
        self.recent.update(dict.fromkeys(packed))
        while len(self.recent) > _REMEMBERED_FRAMES:
            del self.recent[next(iter(self.recent))]
        return b"".join(packed)
