"""Puts each sender's frames back together with the proof that covers them."""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from onboard.link import ed25519, frames
from onboard.link.extension import ENVELOPE_BYTES, Kind, unpack_records
from onboard.link.frames import Frame
from onboard.link.identity.proof import (
    MOST_FRAMES,
    PROOF_BYTES,
    Message,
    Proof,
    Record,
    decode_proof,
    signed_bytes,
)
from onboard.link.tag import tag_of
from onboard.link.telemetry import MalformedError

_SEQUENCE_AT, _SENDER_AT, _COMPONENT_AT, _MESSAGE_AT = 4, 5, 6, 7
_AUTOPILOT = 1
_KEY, _PROOF = Kind.KEY.value, Kind.PROOF.value
_PROOF_HEAD = bytes((_PROOF, PROOF_BYTES - 2))
_CHALLENGE, _RESPONSE = Kind.CHALLENGE.value, Kind.RESPONSE.value
# A signature's first half is the signer's free choice. Its second depends on all that is signed.
_NAME_IN_SIGNATURE = slice(32, 36)


class Bundle:
    """Frames that claim one sender. Nothing has been checked yet, and nothing may be changed."""

    def __init__(self, parts: list["_Part"], proof: Proof | None, tag: str | None) -> None:
        self.sender = parts[0].frame[0]
        self.proof = proof
        self.tag = tag
        """Of the datagram that it came in, where that is known."""
        self.frames: list[Frame] = []
        self.messages: list[Message] = []
        self.records: list[Record] = []
        self.packet: int | None = None
        """If it has a position, a 32-bit hash of its content that names it at every receiver."""
        self.clock_ms = 0
        """Its first position's `time_boot_ms`."""
        self.challenge: bytes | None = None
        self.response: bytes | None = None
        self.key_record: bytes | None = None
        """The body of the record in which the sender names its key."""
        self._parts = parts
        self._signed: bytes | None = None
        for frame, records in parts:
            _, message_id, payload, _ = frame
            self.frames.append(frame)
            self.records += records
            if message_id != frames.EXTENSION:
                self.messages.append((message_id, payload))
            if message_id == frames.POSITION and self.packet is None:
                self.clock_ms = int.from_bytes(payload[:4], "little")
                digest = proof.signature if proof else blake2b(payload).digest()
                self.packet = int.from_bytes(digest[_NAME_IN_SIGNATURE], "little")
            for kind, body in records:
                if kind == _KEY:
                    self.key_record = body
                elif kind == _CHALLENGE:
                    self.challenge = body
                elif kind == _RESPONSE:
                    self.response = body or self.response or b""

    def reduced_to(self, kept: list[Frame]) -> "Bundle":
        """A bundle of just these of its frames, each once. No proof covers it."""
        parts = {part.frame: part for part in self._parts}
        return Bundle([parts[frame] for frame in kept], None, self.tag)

    def is_signed_by(self, key: bytes) -> bool:
        if self.proof is None:
            return False
        if self._signed is None:
            self._signed = signed_bytes(self.sender, self.proof[:2], self.messages, self.records)
        return ed25519.verify(key, self._signed, self.proof.signature)


class Opened(NamedTuple):
    tag: str
    bundles: list[Bundle]
    faults: list[str]


class _Part(NamedTuple):
    frame: Frame
    records: list[Record]


class Bundler:
    """A serial radio or a log gives single frames, so a proof may come in a later call."""

    def __init__(self, extension_type: int, on_fault: Callable[[str], object]) -> None:
        self._extension_type = extension_type
        self._on_fault = on_fault
        self._waiting: dict[int, list[_Part]] = {}
        self._proving: set[int] = set()

    def feed(self, received: Iterable[Frame], tag: str | None = None) -> Iterator[Bundle]:
        for frame in received:
            sender, message_id, payload, whole = frame
            try:
                is_ours = message_id == frames.EXTENSION
                records = list(unpack_records(payload, self._extension_type)) if is_ours else []
                has_proof = bool(records) and records[-1][0] == _PROOF
                proof = decode_proof(records.pop()[1]) if has_proof else None
            except MalformedError as error:
                self._on_fault(str(error))
                continue
            if whole[_COMPONENT_AT] != _AUTOPILOT:
                # A station, a phone or a camera, none of which sends proofs. A camera's heartbeat
                # says nothing about its vehicle.
                if message_id != frames.HEARTBEAT:
                    yield Bundle([_Part(frame, records)], None, tag)
                continue
            waiting = self._waiting.setdefault(sender, [])
            waiting.append(_Part(frame, records))
            if proof:
                self._proving.add(sender)
                yield from self._close(sender, proof, tag)
            elif len(waiting) > MOST_FRAMES:
                self._proving.discard(sender)
                yield Bundle([waiting.pop(0)], None, tag)

    def flush(self, tag: str | None = None, keyless: Container[int] | None = None) -> list[Bundle]:
        """What no proof has closed.

        If more frames may follow, give the ids that are known to be `keyless`. Any other sender
        that has sent a proof before is then waited for.
        """
        ready = [
            k for k in self._waiting if keyless is None or k in keyless or k not in self._proving
        ]
        return [Bundle(self._waiting.pop(sender), None, tag) for sender in ready]

    def _close(self, sender: int, proof: Proof, tag: str | None) -> Iterator[Bundle]:
        """The bundle that `proof` covers, after one of the sender's other waiting frames."""
        covered, others = _split(self._waiting.pop(sender), proof.frames)
        if len(covered) == proof.frames:
            if others:
                yield Bundle(others, None, tag)
            yield Bundle(covered, proof, tag)
        else:
            # A frame was lost, so checking the proof would make the rest look like a forgery.
            self._on_fault("incomplete")
            if others:
                # The proof may be a stray copy, and theirs may be still to come.
                self._waiting[sender] = others


def _split(parts: list[_Part], count: int) -> tuple[list[_Part], list[_Part]]:
    """Those of the `count` frames that end with the last of `parts`, and the other parts.

    They are picked by sequence number, because on a serial radio copies of other frames may come
    between them. Of two with one number, the later is taken.
    """
    last = parts[-1].frame[3][_SEQUENCE_AT]
    if len(parts) == count == (last - parts[0].frame[3][_SEQUENCE_AT]) % 256 + 1:
        return parts, []
    by_steps_back = {(last - part.frame[3][_SEQUENCE_AT]) % 256: part for part in parts}
    covered = [by_steps_back[steps] for steps in reversed(range(count)) if steps in by_steps_back]
    return covered, [part for part in parts if part not in covered]


# It depends on nothing but its arguments, so simulated drones share the work on each datagram.
@lru_cache(512)
def open_datagram(datagram: bytes, fleet_key: bytes | None, extension_type: int) -> Opened:
    """For a link that keeps a datagram whole. The result must not be changed."""
    sound, faults = frames.sound_frames(datagram, fleet_key)
    tag, bundler = tag_of(datagram), Bundler(extension_type, faults.append)
    return Opened(tag, [*bundler.feed(sound, tag), *bundler.flush(tag)], faults)


def peek(datagram: bytes) -> tuple[int, int] | None:
    """The sender and the packet's name, if it looks like a position that a proof closes.

    Nothing is checked, so this can only say which datagrams are not worth opening.
    """
    payload = frames.last_extension(datagram)
    if payload is None or datagram[_MESSAGE_AT] != frames.POSITION:
        return None
    end = ENVELOPE_BYTES + payload[ENVELOPE_BYTES - 1]
    proof = payload[max(end - PROOF_BYTES, 0) : end]
    if proof[:2] != _PROOF_HEAD:
        return None
    signature = proof[PROOF_BYTES - ed25519.SIGNATURE_BYTES :]
    return datagram[_SENDER_AT], int.from_bytes(signature[_NAME_IN_SIGNATURE], "little")


def follows(earlier: Bundle, later: Bundle) -> bool:
    """Whether no frame of the sender's is missing between the two."""
    gap = later.frames[0][3][_SEQUENCE_AT] - earlier.frames[-1][3][_SEQUENCE_AT]
    return gap % 256 == 1
