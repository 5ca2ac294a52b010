"""MAVLink 2 frames: packing, and reading them from a link that may carry anything.

pymavlink defines the messages. Its parser is not used, because it changes its signing state
before it has checked a frame, and passes unknown messages unchecked.
"""

import struct
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from itertools import zip_longest

from fastcrc.crc16 import mcrf4xx
from pymavlink.dialects.v20 import common as mavlink

from onboard.link.extension import ENVELOPE_BYTES, Kind, unpack_records
from onboard.link.signing import SIGNATURE_BYTES, Signer, Verifier, is_signed_with
from onboard.link.telemetry import MalformedError

HEARTBEAT: int = mavlink.MAVLINK_MSG_ID_HEARTBEAT
POSITION: int = mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
FOLLOW_TARGET: int = mavlink.MAVLINK_MSG_ID_FOLLOW_TARGET
EXTENSION: int = mavlink.MAVLINK_MSG_ID_V2_EXTENSION
OVERHEAD_BYTES = 12
STATION_ID = 255
STATION_COMPONENT = 190

_MAGIC = 0xFD
_MAGIC_V1 = 0xFE
_SIGNED = 0x01
_HEADER = struct.Struct("<BBBxBBBHB")
_USED = {HEARTBEAT, POSITION, FOLLOW_TARGET, EXTENSION}
CRC_EXTRA = {number: bytes([kind.crc_extra]) for number, kind in mavlink.mavlink_map.items()}

# What one round may cost. 250 identities that all trust each other send up to 170 kB.
_ROUND_BUDGET_BYTES = 200_000
_DATAGRAM_COST_BYTES = 48
# In a flood, at most this many datagrams under vetted ids are checked before the budget is shared.
# A sender that can exceed it could as well jam the channel.
_MAX_TRIAGE_CHECKS = 4096

Frame = tuple[int, int, bytes, bytes]
"""System id, message id, payload and the whole frame."""


class FrameWriter:
    """Packs one sender's frames, and signs them if it has a key."""

    def __init__(self, system_id: int, key: bytes | None = None, component_id: int = 1) -> None:
        """The default component is the autopilot's, so that QGroundControl shows a vehicle."""
        self._system_id = system_id
        self._component_id = component_id
        self._signer = Signer(key) if key else None
        self._sequence = 0

    def pack(self, message_id: int, payload: bytes, unix_s: float) -> bytes:
        payload = payload.rstrip(b"\0") or b"\0"
        flags = _SIGNED if self._signer else 0
        sender = (self._system_id, self._component_id)
        frame = _HEADER.pack(_MAGIC, len(payload), flags, self._sequence, *sender, message_id, 0)
        frame += payload
        frame += mcrf4xx(frame[1:] + CRC_EXTRA[message_id]).to_bytes(2, "little")
        self._sequence = (self._sequence + 1) % 256
        return self._signer.sign(frame, unix_s) if self._signer else frame


class FrameReader:
    """Yields the sound frames of the four messages in use, and counts all else by its cause."""

    def __init__(
        self,
        verifier: Verifier | None = None,
        dropped: Counter[str] | None = None,
    ) -> None:
        self._verifier = verifier
        self.dropped: Counter[str] = Counter() if dropped is None else dropped

    def read(
        self, datagrams: Sequence[bytes], unix_s: float, favoured: Container[int] = ()
    ) -> Iterator[Frame]:
        """Read one round's datagrams. In a flood, the `favoured` senders are served first."""
        self.set_clock(unix_s)
        for datagram in self.within_budget(list(datagrams), favoured, self.dropped):
            yield from self.frames_in(datagram)

    def set_clock(self, unix_s: float) -> None:
        if self._verifier:
            self._verifier.set_clock(unix_s)

    @property
    def key(self) -> bytes | None:
        return self._verifier.key if self._verifier else None

    def sound_frames_in(self, datagram: bytes) -> list[Frame]:
        """The frames whose checksum and signature hold. Some may be replays."""
        sound, faults = sound_frames(datagram, self.key)
        for fault in faults:
            self.dropped[fault] += 1
        return sound

    def frames_in(self, datagram: bytes) -> list[Frame]:
        sound = self.sound_frames_in(datagram)
        one_sender = len(sound) > 1 and len({frame[0] for frame in sound}) == 1
        return self.without_replays(sound, has_proof=one_sender and _is_proof(sound[-1]))

    def without_replays(self, sound: list[Frame], *, has_proof: bool) -> list[Frame]:
        """The frames of `sound` that pass MAVLink's replay filter, or all if a proof closes them.

        A proof has its own stamp against replays, which the gate checks. If its frames were
        filtered too, a copy of one of them, sent ahead, would cost the real datagram that frame.
        """
        if has_proof or self._verifier is None:
            return sound
        fresh = []
        for frame in sound:
            if fault := self._verifier.replay_fault(frame[3]):
                self.dropped[fault] += 1
            else:
                fresh.append(frame)
        return fresh

    def within_budget(
        self, datagrams: list[bytes], favoured: Container[int], dropped: Counter[str]
    ) -> list[bytes]:
        """All of `datagrams`, unless they are more than one round can read."""
        if sum(map(len, datagrams)) + _DATAGRAM_COST_BYTES * len(datagrams) <= _ROUND_BUDGET_BYTES:
            return datagrams
        kept = _share_budget(self._queues(datagrams, favoured))
        dropped["flood"] += len(datagrams) - len(kept)
        return kept

    def _queues(self, datagrams: list[bytes], favoured: Container[int]) -> list[list[bytes]]:
        """Each claimed sender's datagrams, newest first. Favoured senders come first."""
        by_first_frame: dict[bytes, bytes] = {}
        for datagram in datagrams:
            if len(datagram) > OVERHEAD_BYTES and datagram[0] == _MAGIC:
                by_first_frame.setdefault(datagram[: _frame_end(datagram, 0)], datagram)
        queues: dict[int, list[bytes]] = {}
        checks = _MAX_TRIAGE_CHECKS
        for frame, datagram in reversed(by_first_frame.items()):
            if frame[5] in favoured and (checks := checks - 1) >= 0:
                # Junk under a vetted id must not take the place of that drone's own frames.
                truncated = _frame_end(frame, 0) > len(frame)
                if truncated or _fault(frame, self.key) or self._is_replay(frame):
                    continue
            queues.setdefault(frame[5], []).append(datagram)
        return [queues[k] for k in sorted(queues, key=lambda sender: sender not in favoured)]

    def _is_replay(self, frame: bytes) -> bool:
        return bool(self._verifier and self._verifier.replay_fault(frame, remember=False))


def sound_frames(datagram: bytes, fleet_key: bytes | None) -> tuple[list[Frame], list[str]]:
    """The frames whose checksum and signature hold, and what is wrong with each of the rest."""
    sound, faults = [], []
    start, size = 0, len(datagram)
    while start < size:
        end = _frame_end(datagram, start)
        frame = datagram[start:end]
        if fault := "truncated" if end > size else _fault(frame, fleet_key):
            faults.append(fault)
        else:
            sound.append((frame[5], frame[7], frame[10 : 10 + frame[1]], frame))
        start = end
    return sound, faults


def _fault(frame: bytes, fleet_key: bytes | None) -> str | None:
    if frame[0] != _MAGIC:
        return "MAVLink 1" if frame[0] == _MAGIC_V1 else "garbage"
    if frame[7] not in _USED or frame[8] or frame[9] or frame[2] > _SIGNED:
        return "unused message"
    if not _checksum_holds(frame, frame[7]):
        return "bad checksum"
    if frame[5] == 0:
        return "no sender"
    if fleet_key and not frame[2]:
        return "unsigned"
    return "bad signature" if fleet_key and not is_signed_with(fleet_key, frame) else None


def _is_proof(frame: Frame) -> bool:
    _, message_id, payload, _ = frame
    if message_id != EXTENSION:
        return False
    try:
        records = list(unpack_records(payload, int.from_bytes(payload[:2], "little")))
    except MalformedError:
        return False
    return bool(records) and records[-1][0] == Kind.PROOF


def _frame_end(data: bytes, start: int) -> int:
    """Where the frame, or the run of garbage, at `start` ends. It may be past the data."""
    if data[start] == _MAGIC:
        if start + 2 >= len(data):
            return start + OVERHEAD_BYTES
        signature = SIGNATURE_BYTES * (data[start + 2] & _SIGNED)
        return start + OVERHEAD_BYTES + data[start + 1] + signature
    if data[start] == _MAGIC_V1 and start + 1 < len(data):
        return start + 8 + data[start + 1]
    following = data.find(_MAGIC, start)
    return len(data) if following < 0 else following


def last_extension(datagram: bytes) -> bytes | None:
    """The payload of a datagram's last frame, if that is a V2_EXTENSION. Nothing is checked."""
    start, size = 0, len(datagram)
    while start < size and (end := _frame_end(datagram, start)) < size:
        start = end
    if size - start < OVERHEAD_BYTES + ENVELOPE_BYTES or datagram[start + 7] != EXTENSION:
        return None
    return datagram[start + 10 : start + 10 + datagram[start + 1]].ljust(ENVELOPE_BYTES, b"\0")


def claimed_senders(datagram: bytes) -> list[int]:
    """The system ids in the headers of a datagram's frames, each once. Nothing is checked."""
    senders: dict[int, None] = {}
    start = 0
    while start + OVERHEAD_BYTES < len(datagram):
        if datagram[start] == _MAGIC:
            senders[datagram[start + 5]] = None
        start = _frame_end(datagram, start)
    return list(senders)


def _checksum_holds(frame: bytes, message_id: int) -> bool:
    end = 10 + frame[1]
    return mcrf4xx(frame[1:end] + CRC_EXTRA[message_id]) == frame[end] | frame[end + 1] << 8


def _share_budget(queues: list[list[bytes]]) -> list[bytes]:
    """Take from each queue in turn until the round's budget is spent."""
    kept: list[bytes] = []
    budget = _ROUND_BUDGET_BYTES
    for turn in zip_longest(*queues):
        for datagram in filter(None, turn):
            budget -= len(datagram) + _DATAGRAM_COST_BYTES
            if budget < 0:
                return kept[::-1]
            kept.append(datagram)
    return kept[::-1]


class StreamSplitter:
    """Cuts a byte stream, such as a serial radio's, into whole frames."""

    def __init__(self, on_garbage: Callable[[], object]) -> None:
        self._on_garbage = on_garbage
        self._pending = b""

    def feed(self, chunk: bytes) -> Iterable[bytes]:
        data, frames = self._pending + chunk, []
        start = data.find(_MAGIC)
        while start >= 0 and start + 10 <= len(data):
            # A stray magic byte claims a length. Judge the header before waiting for that many.
            message_id = int.from_bytes(data[start + 7 : start + 10], "little")
            plausible = message_id in CRC_EXTRA and data[start + 2] <= _SIGNED
            end = _frame_end(data, start)
            if plausible and end > len(data):
                break
            if plausible and _checksum_holds(data[start:end], message_id):
                frames.append(data[start:end])
                start = data.find(_MAGIC, end)
            else:
                self._on_garbage()
                start = data.find(_MAGIC, start + 1)
        self._pending = data[start:] if start >= 0 else b""
        return frames
