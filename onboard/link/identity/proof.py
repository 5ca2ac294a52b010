"""The record that closes a sender's datagram, and proves that all of it is that sender's own.

The frames before it stay standard MAVLink, and a reader that does not know the record skips it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from onboard.link import ed25519, extension, frames
from onboard.link.extension import Kind
from onboard.link.telemetry import MalformedError

STAMP_BYTES = 5
_STAMPS_PER_S = 100
_HEAD_BYTES = 2 + STAMP_BYTES
PROOF_BYTES = 2 + _HEAD_BYTES + ed25519.SIGNATURE_BYTES
"""The whole record."""
MOST_FRAMES = 32
_CONTEXT = b"crowdvet datagram 1\0"
# A smaller difference between the two clocks is jitter, and not a correction.
_CLOCK_STEP_S = 0.1

Message = tuple[int, bytes]
"""A standard MAVLink message's id and payload."""
Record = tuple[int, bytes]
"""One of our own records: its kind and body."""


class Stamp(NamedTuple):
    """When a datagram was made."""

    run: int
    """From 0 to 255. It changes when the sender restarts, or when its clock is corrected."""
    ticks: int
    """The sender's Unix time in hundredths of a second. It rises throughout a run."""

    @property
    def unix_s(self) -> float:
        return self.ticks / _STAMPS_PER_S


class Proof(NamedTuple):
    frames: int
    """How many frames it covers, counting back from its own."""
    stamp: Stamp
    signature: bytes


def ticks_of(unix_s: float) -> int:
    return min(max(round(unix_s * _STAMPS_PER_S), 0), 256**STAMP_BYTES - 1)


def unix_s_of(ticks: int) -> float:
    return ticks / _STAMPS_PER_S


class StampClock:
    """Gives each of a sender's datagrams a later stamp than the one before."""

    def __init__(self) -> None:
        self._offset_s = 0.0
        self._last: Stamp | None = None

    def next(self, time_s: float, unix_s: float) -> Stamp:
        last, ticks = self._last, ticks_of(unix_s)
        if last is None:
            # The first run is the time's lowest byte. This code may use no randomness, and two
            # starts seldom share that byte.
            stamp = Stamp(ticks % 256, ticks)
        elif abs(unix_s - time_s - self._offset_s) > _CLOCK_STEP_S:
            stamp = Stamp((last.run + 1) % 256, ticks)
        else:
            stamp = Stamp(last.run, max(ticks, last.ticks + 1))
        if last is None or stamp.run != last.run:
            self._offset_s = unix_s - time_s
        self._last = stamp
        return stamp


def _head(frame_count: int, stamp: Stamp) -> bytes:
    return bytes((frame_count, stamp.run)) + stamp.ticks.to_bytes(STAMP_BYTES, "little")


def decode_proof(body: bytes) -> Proof:
    if len(body) < _HEAD_BYTES + ed25519.SIGNATURE_BYTES or not 1 <= body[0] <= MOST_FRAMES:
        raise MalformedError("malformed extension")
    stamp = Stamp(body[1], int.from_bytes(body[2:_HEAD_BYTES], "little"))
    return Proof(body[0], stamp, body[_HEAD_BYTES : _HEAD_BYTES + ed25519.SIGNATURE_BYTES])


def signed_bytes(
    sender: int, head: tuple[int, Stamp], messages: Sequence[Message], records: Sequence[Record]
) -> bytes:
    """What the signature covers. Every part carries its length, so no two contents look alike."""
    parts = [_CONTEXT, bytes((sender,)), _head(*head), bytes((len(messages),))]
    for message_id, payload in messages:
        # MAVLink 2 trims trailing zeros on the wire.
        trimmed = payload.rstrip(b"\0")
        parts += (bytes((message_id, len(trimmed))), trimmed)
    for kind, body in records:
        parts += (bytes((kind, len(body))), body)
    return b"".join(parts)


class DatagramWriter:
    """Packs one sender's messages and records. With a private key, it closes them with a proof."""

    def __init__(
        self, sender: int, fleet_key: bytes | None, private_key: bytes | None, extension_type: int
    ) -> None:
        self._sender = sender
        self._writer = frames.FrameWriter(sender, fleet_key)
        self._private_key = private_key
        self._extension_type = extension_type

    def pack(
        self, unix_s: float, stamp: Stamp, messages: Sequence[Message], records: Sequence[bytes]
    ) -> list[bytes]:
        """The frames of one datagram. `records` are whole, with their kind and length."""
        if self._private_key and (messages or records):
            records = [*records, self._proof(self._private_key, stamp, messages, records)]
        payloads = extension.pack_records(records, self._extension_type)
        parts = [*messages, *((frames.EXTENSION, payload) for payload in payloads)]
        return [self._writer.pack(message_id, payload, unix_s) for message_id, payload in parts]

    def _proof(
        self, private: bytes, stamp: Stamp, messages: Sequence[Message], records: Sequence[bytes]
    ) -> bytes:
        count = len(messages) + len(extension.pack_records([*records, bytes(PROOF_BYTES)]))
        opened = [(item[0], item[2:]) for item in records]
        message = signed_bytes(self._sender, (count, stamp), messages, opened)
        return extension.record(Kind.PROOF, _head(count, stamp) + ed25519.sign(private, message))
