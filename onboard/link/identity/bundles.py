"""Puts each sender's frames back together with the proof that covers them."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from onboard.link import ed25519, frames
from onboard.link.extension import Kind, unpack_records
from onboard.link.frames import Frame
from onboard.link.identity.enrolment import PublicKey, decode_key
from onboard.link.identity.proof import (
    MOST_FRAMES,
    Message,
    Proof,
    Record,
    decode_proof,
    signed_bytes,
)
from onboard.link.tag import tag_of
from onboard.link.telemetry import MalformedError

_SEQUENCE_AT, _COMPONENT_AT = 4, 6
_AUTOPILOT = 1


@dataclass(frozen=True)
class Bundle:
    """Frames that claim one sender. Nothing has been checked yet."""

    sender: int
    messages: list[Message]
    records: list[Record]
    proof: Proof | None
    frames: list[Frame]
    tag: str | None
    """Of the datagram that it came in, where that is known."""

    def is_signed_by(self, key: bytes) -> bool:
        return self.proof is not None and ed25519.verify(key, self._signed, self.proof.signature)

    @cached_property
    def _signed(self) -> bytes:
        proof = self.proof
        return signed_bytes(self.sender, proof[:2], self.messages, self.records) if proof else b""

    @cached_property
    def announced(self) -> PublicKey | None:
        """The key that the sender says is its own. Raises `MalformedError`."""
        return next((decode_key(body) for kind, body in self.records if kind == Kind.KEY), None)

    @cached_property
    def packet(self) -> int | None:
        """Its position's `time_boot_ms`."""
        positions = (payload for kind, payload in self.messages if kind == frames.POSITION)
        return next((int.from_bytes(payload[:4], "little") for payload in positions), None)


class Opened(NamedTuple):
    tag: str
    bundles: list[Bundle]
    faults: Counter[str]


class _Part(NamedTuple):
    frame: Frame
    records: list[Record]


class Bundler:
    """A serial radio or a log gives single frames, so a proof may come in a later call."""

    def __init__(self, extension_type: int, dropped: Counter[str]) -> None:
        self._extension_type = extension_type
        self._dropped = dropped
        self._waiting: dict[int, list[_Part]] = {}
        self._proving: set[int] = set()

    def feed(self, received: Iterable[Frame], tag: str | None = None) -> Iterator[Bundle]:
        for frame in received:
            sender, message_id, payload, whole = frame
            try:
                is_ours = message_id == frames.EXTENSION
                records = list(unpack_records(payload, self._extension_type)) if is_ours else []
                has_proof = bool(records) and records[-1][0] == Kind.PROOF
                proof = decode_proof(records.pop()[1]) if has_proof else None
            except MalformedError as error:
                self._dropped[str(error)] += 1
                continue
            if whole[_COMPONENT_AT] != _AUTOPILOT:
                # A station, a phone or a camera, none of which sends proofs. A camera's heartbeat
                # says nothing about its vehicle.
                if message_id != frames.HEARTBEAT:
                    yield _bundle([_Part(frame, records)], None, tag)
                continue
            waiting = self._waiting.setdefault(sender, [])
            waiting.append(_Part(frame, records))
            if proof:
                del self._waiting[sender]
                self._proving.add(sender)
                yield from self._close(waiting, proof, tag)
            elif len(waiting) > MOST_FRAMES:
                self._proving.discard(sender)
                yield _bundle([waiting.pop(0)], None, tag)

    def flush(self, tag: str | None = None, keyless: Container[int] | None = None) -> list[Bundle]:
        """What no proof has closed.

        If more frames may follow, give the ids that are known to be `keyless`. Any other sender
        that has sent a proof before is then waited for.
        """
        ready = [
            k for k in self._waiting if keyless is None or k in keyless or k not in self._proving
        ]
        return [_bundle(self._waiting.pop(sender), None, tag) for sender in ready]

    def _close(self, parts: list[_Part], proof: Proof, tag: str | None) -> Iterator[Bundle]:
        if earlier := parts[: -proof.frames]:
            yield _bundle(earlier, None, tag)
        covered = parts[-proof.frames :]
        first, last = covered[0].frame[3], covered[-1].frame[3]
        # Without this, a frame lost on a serial radio would look like a forgery.
        if len(covered) == proof.frames == (last[_SEQUENCE_AT] - first[_SEQUENCE_AT]) % 256 + 1:
            yield _bundle(covered, proof, tag)
        else:
            self._dropped["incomplete"] += 1


def _bundle(parts: list[_Part], proof: Proof | None, tag: str | None) -> Bundle:
    whole = [part.frame for part in parts]
    messages = [frame[1:3] for frame in whole if frame[1] != frames.EXTENSION]
    records = [item for part in parts for item in part.records]
    return Bundle(whole[0][0], messages, records, proof, whole, tag)


# It depends on nothing but its arguments, so simulated drones share the work on each datagram.
@lru_cache(512)
def open_datagram(datagram: bytes, fleet_key: bytes | None, extension_type: int) -> Opened:
    """For a link that keeps a datagram whole. The result must not be changed."""
    sound, faults = frames.sound_frames(datagram, fleet_key)
    tag, dropped = tag_of(datagram), Counter(faults)
    bundler = Bundler(extension_type, dropped)
    return Opened(tag, [*bundler.feed(sound, tag), *bundler.flush(tag)], dropped)


def follows(earlier: Bundle, later: Bundle) -> bool:
    """Whether no frame of the sender's is missing between the two."""
    gap = later.frames[0][3][_SEQUENCE_AT] - earlier.frames[-1][3][_SEQUENCE_AT]
    return gap % 256 == 1
