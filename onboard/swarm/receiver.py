"""From one round's datagrams to the bundles that their senders really sent."""

import math
from collections import Counter
from collections.abc import Container, Sequence
from typing import NamedTuple

from onboard.link.extension import Kind
from onboard.link.frames import FrameReader
from onboard.link.identity.bundles import Bundle, Bundler, open_datagram, peek
from onboard.link.records.signals import LOTS, lot
from onboard.link.tag import tag_of
from onboard.peers.gate import Admission, Gate
from onboard.peers.table import PeerTable
from onboard.settings import VehicleSettings

# A position that has waited longer than this is misleading, whoever held it up.
_MOST_DELAY_S = 1.0
_REMEMBER_TAGS_S = 1.0
# With more proven senders than this in a round, only a share of the others' datagrams is read.
_READ_IN_FULL = 48
# A sender is skipped for at most this share of the time after which it would count as silent, so
# that thinning never makes it look silent.
_LONGEST_SKIP = 0.3
_SIGNALS = (Kind.SIGNALS.value, Kind.CLOCK_SIGNALS.value)


class Priority(NamedTuple):
    """Who is read first when there is too much to read."""

    trusted: Container[int]
    """They are served first in a flood."""
    nearest: Container[int]
    """All their datagrams are read, however large the fleet."""
    witnesses: Container[int]
    """So are those of theirs that share measurements."""


class Received(NamedTuple):
    admission: Admission
    repeated: list[Bundle]
    """From datagrams that came again, byte for byte."""
    as_us: list[Bundle]
    """What others sent under this drone's own id."""
    skipped: set[str]
    """The tags of datagrams that were not read, because the fleet is large."""


class Receiver:
    def __init__(
        self,
        settings: VehicleSettings,
        reader: FrameReader,
        table: PeerTable,
        *,
        transmits: bool = True,
    ) -> None:
        self._own_id = settings.system_id
        self._is_serial = bool(settings.link.serial)
        self._longest_skip_s = _LONGEST_SKIP * settings.link.timing.silence_s
        self._reader = reader
        self._extension_type = settings.link.extension_type
        self._table = table
        # With either key, the preflight checks make sure that the fleet's clocks agree.
        self.shares_clock = bool(reader.key or table.members.operator_public)
        self._dropped: Counter[str] = reader.dropped
        self._bundler = Bundler(
            settings.link.extension_type, lambda fault: reader.dropped.update([fault])
        )
        self._gate = Gate(table, reader.dropped, _MOST_DELAY_S, can_ask=transmits)
        self._seen_s: dict[str, float] = {}

    def receive(
        self,
        time_s: float,
        unix_s: float,
        datagrams: Sequence[bytes],
        own_frames: Container[bytes],
        priority: Priority,
    ) -> Received:
        """`own_frames` are our recent ones, which broadcast and multicast bring back."""
        favoured = priority.trusted
        self._forget_tags(time_s)
        datagrams = self._reader.within_budget(list(datagrams), favoured, self._dropped)
        datagrams, skipped = self._thinned(time_s, datagrams, priority)
        repeated: list[Bundle] = []
        bundles = (
            self._joined(time_s, datagrams)
            if self._is_serial
            else self._opened(time_s, datagrams, repeated)
        )
        others, as_us = [], []
        for bundle in bundles:
            fresh = self._reader.without_replays(bundle.frames, has_proof=bundle.proof is not None)
            if not fresh:
                continue
            if len(fresh) < len(bundle.frames):
                bundle = bundle.reduced_to(fresh)
            if bundle.sender != self._own_id:
                others.append(bundle)
            elif bundle.frames[0][3] not in own_frames:
                as_us.append(bundle)
        admission = self._gate.admit(
            time_s, unix_s, others, favoured, shares_clock=self.shares_clock
        )
        if self._is_serial:
            # On a serial radio, a frame whose proof was lost looks just like a forgery.
            admission.forged = [bundle for bundle in admission.forged if bundle.proof]
        return Received(admission, repeated, as_us, skipped)

    def _opened(
        self, time_s: float, datagrams: list[bytes], repeated: list[Bundle]
    ) -> list[Bundle]:
        """The bundles in whole datagrams. Those seen before go to `repeated`."""
        found, key = [], self._reader.key
        for datagram in datagrams:
            tag, bundles, faults = open_datagram(datagram, key, self._extension_type)
            if faults:
                self._dropped.update(faults)
            if tag not in self._seen_s:
                self._seen_s[tag] = time_s
                found += bundles
            elif bundles and bundles[0].sender != self._own_id:
                self._dropped["duplicate or late"] += 1
                repeated += bundles
        return found

    def _joined(self, time_s: float, pieces: list[bytes]) -> list[Bundle]:
        """The bundles in a serial radio's frames, which come one by one."""
        frames = (frame for piece in pieces for frame in self._reader.sound_frames_in(piece))
        return [
            *self._bundler.feed(frames),
            *self._bundler.flush(None, self._table.keyless(time_s)),
        ]

    def _forget_tags(self, time_s: float) -> None:
        oldest_s = time_s - _REMEMBER_TAGS_S
        # Forgetting copies the table, so it waits until the oldest tag is twice too old.
        if next(iter(self._seen_s.values()), time_s) < oldest_s - _REMEMBER_TAGS_S:
            self._seen_s = {tag: at_s for tag, at_s in self._seen_s.items() if at_s >= oldest_s}

    def _thinned(
        self, time_s: float, datagrams: list[bytes], priority: Priority
    ) -> tuple[list[bytes], set[str]]:
        """Those to read, and the others' tags. A large fleet's far drones are read only in part.

        The choice goes by each packet's `lot`, so that all receivers measure the same packets.
        """
        if len(datagrams) <= _READ_IN_FULL or self._is_serial:
            return datagrams, set()
        peers, peeked = self._table.peers, list(map(peek, datagrams))
        one_in = math.ceil(len({each[0] for each in peeked if each}) / _READ_IN_FULL)
        overdue_s, kept, skipped = time_s - self._longest_skip_s, [], set()
        for datagram, names in zip(datagrams, peeked, strict=True):
            if (
                names is None
                or (peer := peers.get(names[0])) is None
                or peer.spoke_s < overdue_s
                or lot(*names) * one_in < LOTS
                or names[0] in priority.nearest
                or (names[0] in priority.witnesses and self._has_signals(datagram))
            ):
                kept.append(datagram)
            else:
                skipped.add(tag_of(datagram))
        return kept, skipped

    def _has_signals(self, datagram: bytes) -> bool:
        bundles = open_datagram(datagram, self._reader.key, self._extension_type).bundles
        return any(kind in _SIGNALS for bundle in bundles for kind, _ in bundle.records)
