"""Carries FRAM's rows beyond earshot, each with its origin's seal."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from onboard.graph.fram import Row, unheard
from onboard.link.identity.enrolment import OwnKey, PublicKey, decode_key, pack_key
from onboard.link.identity.proof import ticks_of, unix_s_of
from onboard.link.identity.seal import (
    SEAL_BYTES,
    Seal,
    decode_sealed_row,
    encode_sealed_row,
    make_seal,
    pack_seal,
    unpack_seal,
)
from onboard.link.idset import IdSet
from onboard.link.records import gossip
from onboard.link.telemetry import MalformedError
from onboard.peers.freshness import CLOCK_TOLERANCE_S
from onboard.peers.reports import LatestReport
from onboard.peers.table import PeerTable
from onboard.settings import VehicleSettings

# A changed row is sealed in this many reports running, so that one lost packet costs one round.
_REPEATS = 3
# An unchanged row is sealed afresh this many times before it would expire.
_SEALS_IN_A_LIFE = 5
# The most seals whose signatures are checked in one round.
_MOST_CHECKS = 48


class _Sealed(NamedTuple):
    trusted: IdSet
    seal: Seal
    public: PublicKey
    first_heard_s: float


class RowRelay:
    def __init__(
        self,
        settings: VehicleSettings,
        own_key: OwnKey | None,
        table: PeerTable,
        dropped: Counter[str],
        *,
        shares_clock: bool,
    ) -> None:
        self._own_id = settings.system_id
        self._life_s = settings.link.timing.row_life_s
        self._own_key = own_key
        self._table = table
        self._shares_clock = shares_clock
        self._dropped = dropped
        self._sealed: dict[int, _Sealed] = {}
        self._keys_named: dict[int, dict[int, tuple[float, bytes | None]]] = {}
        """For each far origin: which key each relay says that it has, and when it said so."""
        self._own_row: IdSet | None = None
        self._repeats = self._checks = 0
        self._sealed_own_s = -math.inf

    def seal_own_row(
        self, time_s: float, unix_s: float, row: Row, reports: Sequence[LatestReport]
    ) -> list[bytes]:
        """The record to send with a report, if some drone will need this row at second hand."""
        own_id, heard = self._own_id, self._table.heard
        needed = any(own_id not in r.heard or unheard(r.trusted, heard, own_id) for r in reports)
        if self._own_key is None or not needed:
            return []
        if row.trusted != self._own_row:
            self._own_row, self._repeats = row.trusted, _REPEATS
        if not self._repeats and time_s - self._sealed_own_s < self._life_s / _SEALS_IN_A_LIFE:
            return []
        self._repeats, self._sealed_own_s = max(self._repeats - 1, 0), time_s
        private, ticks = self._own_key.private, ticks_of(unix_s)
        seal = make_seal(private, self._own_id, row.sequence, ticks, row.trusted)
        return [encode_sealed_row(row.trusted, seal)]

    def hear_seals(self, time_s: float, records: Iterable[tuple[int, bytes]]) -> None:
        """Keep the neighbours' own seals. Each datagram's proof has shown whose they are."""
        for sender, body in records:
            holder = self._table.peers.get(sender)
            try:
                if holder and holder.announced:
                    trusted, seal = decode_sealed_row(body)
                    self._sealed[sender] = _Sealed(trusted, seal, holder.announced, time_s)
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def sealed_by(self, origin: int) -> bytes | None:
        """The key that sealed the newest row of `origin`."""
        return self._sealed[origin].public.key if origin in self._sealed else None

    def encode(self, rows: Iterable[Row]) -> list[bytes]:
        """A row whose origin has a key goes out with its seal, or not at all."""
        records = []
        for row in rows:
            sealed = self._sealed.get(row.origin)
            if sealed and sealed.trusted == row.trusted:
                appendix = pack_seal(sealed.seal) + pack_key(sealed.public)
                records.append(gossip.encode_row(row, appendix))
            elif not sealed and not ((peer := self._table.peers.get(row.origin)) and peer.key):
                records.append(gossip.encode_row(row))
        return records

    def check(
        self, time_s: float, unix_s: float, relayed: Iterable[tuple[int, bytes]]
    ) -> list[tuple[int, Row]]:
        """Of these (relay, record body) pairs, the rows that their origins really wrote."""
        rows, self._checks = [], 0
        for relay, body in relayed:
            try:
                row, appendix = gossip.decode_relayed(body)
                if row.origin not in self._table.heard and row.origin != self._own_id:
                    rows.append((relay, self._opened(time_s, unix_s, relay, row, appendix)))
            except MalformedError as error:
                self._dropped[str(error)] += 1
        return rows

    def _opened(self, time_s: float, unix_s: float, relay: int, row: Row, appendix: bytes) -> Row:
        public = decode_key(appendix[SEAL_BYTES:]) if appendix else None
        if not self._is_key_of(time_s, row.origin, public, relay):
            raise MalformedError("forged row")
        if public is None:
            return row
        seal, known = unpack_seal(appendix), self._sealed.get(row.origin)
        if known and known.public.key != public.key:
            known = None
        if (
            known
            and seal.ticks <= known.seal.ticks
            and not self._outlived(time_s, unix_s, known, seal)
        ):
            # An older row is no news, so the newest stands in for it.
            sealed = known
        else:
            self._checks += 1
            if self._checks > _MOST_CHECKS:
                raise MalformedError("flood")
            age_s = unix_s - unix_s_of(seal.ticks)
            is_timely = -CLOCK_TOLERANCE_S <= age_s <= CLOCK_TOLERANCE_S + self._life_s
            if self._shares_clock and not is_timely:
                raise MalformedError("row from another time")
            if not seal.holds(public.key, row.origin, row.trusted):
                raise MalformedError("forged row")
            sealed = self._sealed[row.origin] = _Sealed(row.trusted, seal, public, time_s)
        # A relay could lie about the sequence and age, so they come from the seal and our clock.
        return Row(row.origin, sealed.seal.sequence, time_s - sealed.first_heard_s, sealed.trusted)

    def _outlived(self, time_s: float, unix_s: float, known: _Sealed, seal: Seal) -> bool:
        """Whether `known` has expired while still dated in the future, and `seal` is of now.

        Its origin's clock has been put right, so no later seal will come for a while.
        """
        has_expired = time_s - known.first_heard_s > self._life_s
        is_of_now = abs(unix_s - unix_s_of(seal.ticks)) < self._life_s
        return (
            has_expired and is_of_now and seal != known.seal and known.seal.ticks > ticks_of(unix_s)
        )

    def _is_key_of(self, time_s: float, origin: int, public: PublicKey | None, relay: int) -> bool:
        """Whether `public` is the origin's key.

        An enrolment or a hold on the id settles that. Failing both,
        it is the key that most relays name.
        """
        table, key = self._table, public.key if public else None
        known, peer = self._sealed.get(origin), table.peers.get(origin)
        enrolled_s = table.enrolment_of(origin, public)
        if table.refusal(origin, enrolled_s):
            return False
        best_s = table.enrolment_of(origin, known.public if known else None)
        best_s = max(best_s, peer.enrolled_unix_s if peer else 0)
        if enrolled_s or best_s:
            return enrolled_s >= best_s
        if peer and peer.key and peer.holds_id(time_s):
            return key == peer.key
        named = self._keys_named.setdefault(origin, {})
        named[relay] = time_s, key
        votes = Counter(each for at_s, each in named.values() if time_s - at_s < self._life_s)
        # A tie goes to the key in use.
        in_use = known.public.key if known else None
        return key == max(votes, key=lambda each: (votes[each], each == in_use))
