"""Shares this drone's RSSI, and scores each identity on everyone's."""

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from onboard.base.schema import SYSTEM_IDS
from onboard.link.idset import IdSet
from onboard.link.records.evidence import Doubt, Reason
from onboard.link.records.signals import check_signals, decode_signals, encode_signals
from onboard.link.telemetry import MalformedError
from onboard.sensing.scorers.uniqueness import LoneSay
from onboard.sensing.shared.comparison import LIAR_SHARE, compare
from onboard.sensing.shared.credit import credit_among_strangers, credit_among_vetted
from onboard.sensing.shared.ledger import Comparison, Ids, Ledger, Mask
from onboard.sensing.shared.logbook import OWN, PACKETS_PER_BLOCK, Logbook, Packet
from onboard.sensing.shared.panel import MOST_STRANGERS, Panel, Roll
from onboard.sensing.shared.patterns import WINDOW_BLOCKS, Patterns
from onboard.sensing.shared.steadiness import Steadiness
from onboard.sensing.shared.verdict import Docket, Judge

# While every neighbour is trusted, a drone shares only this many of each one's packets in a block.
CALM_PACKETS = 4
RECORDS_PER_ROUND = 2
_MOST_RECORDS_READ = 32
"""From one witness, between two looks at the patterns."""
# One look at the patterns weighs at most this many pairs times receivers. The rest take turns.
# While every identity is vetted, a quarter of it will do.
_MOST_CELLS = 80_000

_LEAST_BLOCKS, _LEAST_AMONG_STRANGERS = 3, 5
"""An identity must be measured in this many blocks before it can be told from another."""
_LEAST_IF_NEW = 5
"""And in this many before it is cleared, if it turned up later. A hop takes time to show."""
_FEWEST_TO_HOLD_BACK = 3
"""Witnesses of a pair that was there from the start."""


class SharedScorer:
    def __init__(self, own_id: int, block_s: float, dropped: Counter[str]) -> None:
        self.scores = np.full(SYSTEM_IDS, 0.5)
        """X by system id, as of the last look at the patterns."""
        self.doubts: dict[int, Doubt] = {}
        self.accused: set[int] = set()
        self.panel = Panel(own_id)
        self._own_id, self._block_s, self._dropped = own_id, block_s, dropped
        self._logbook = Logbook()
        self._patterns, self._ledger, self._judge = Patterns(), Ledger(), Judge(block_s)
        self._steadiness = Steadiness(block_s)
        self._calm_packets = CALM_PACKETS if block_s < 1 else 1
        self._outgoing: deque[bytes] = deque()
        self._incoming: dict[int, list[bytes]] = {}
        self._half = 0
        self._had_witnesses = False
        self._doubted_s = -math.inf
        self._first_s = np.zeros(SYSTEM_IDS)
        self._last_s = np.full(SYSTEM_IDS, -np.inf)
        self._is_vetted = np.zeros(SYSTEM_IDS, np.bool_)
        """Trusted at some time since it was last forgotten, and so taken for a radio of its own."""
        self._is_early = np.zeros(SYSTEM_IDS, np.bool_)
        """First heard before this drone had vetted witnesses, or a founder from out of earshot."""
        self._reported_s = np.full((SYSTEM_IDS, SYSTEM_IDS), -np.inf)
        """When each witness last reported each identity."""

    def told_apart(self, ids: Sequence[int]) -> Mask | None:
        """`[i, j]`: the two have been shown to be two radios. None if too few drones share."""
        if self.panel.lone_say is LoneSay.ALL:
            return None
        return self._ledger.ever_parted[np.ix_(ids, ids)]

    def lapse(self, identity: int) -> None:
        """It must be vetted again. What was measured of it still counts against its spawner."""
        self._is_vetted[identity] = False
        self.scores[identity] = np.minimum(self.scores[identity], 0.5)

    def restore(self, trusted: IdSet) -> None:
        self._is_vetted[list(trusted)] = True
        self._ledger.ever_parted[np.outer(self._is_vetted, self._is_vetted)] = True
        self.panel.is_founded |= bool(trusted)

    def reset(self, identity: int) -> None:
        self.lapse(identity)
        self._last_s[identity] = -np.inf
        for memory in self._logbook, self._patterns, self._ledger, self._steadiness, self._judge:
            memory.forget(identity)

    def step(
        self,
        time_s: float,
        roll: Roll,
        packets: Sequence[Packet],
        shared: Sequence[tuple[int, bytes]],
    ) -> list[bytes]:
        """Take in a round's own measurements and SIGNALS records. Returns the records to send."""
        if not roll.heard <= roll.trusted:
            self._doubted_s = time_s
        # The neighbours may still be in doubt for a while after this drone is satisfied.
        is_calm = time_s > self._doubted_s + WINDOW_BLOCKS * self._block_s
        self._receive(shared)
        # A drone's blocks begin at a moment of its own, so that a fleet does not share all at once.
        half = math.floor(2 * (time_s / self._block_s + self._own_id % 10 / 10))
        block_ends = half // 2 != self._logbook.block
        if block_ends or (half != self._half and not is_calm):
            self._look(time_s, roll)
        self._half = half
        if block_ends:
            self._share(is_calm=is_calm)
            self._logbook.turn_to(half // 2)
        self._write(time_s, packets)
        due = min(len(self._outgoing), RECORDS_PER_ROUND)
        return [self._outgoing.popleft() for _ in range(due)]

    def _share(self, *, is_calm: bool) -> None:
        wanted = self._calm_packets if is_calm else PACKETS_PER_BLOCK
        self._outgoing = deque(encode_signals(self._logbook.excerpt(self._own_id, wanted)))

    def _write(self, time_s: float, packets: Sequence[Packet]) -> None:
        self._logbook.write(time_s, packets)
        ids = np.array([identity for identity, _, _ in packets], np.intp)
        for identity in ids[self._last_s[ids] < time_s - WINDOW_BLOCKS * self._block_s].tolist():
            self._first_s[identity], self._is_early[identity] = time_s, not self._had_witnesses
            if not self._is_vetted[identity]:
                self._ledger.forget(identity)
        self._last_s[ids] = time_s

    def _receive(self, shared: Sequence[tuple[int, bytes]]) -> None:
        for sender, body in shared:
            bodies = self._incoming.setdefault(sender, [])
            try:
                check_signals(body)
                if len(bodies) == _MOST_RECORDS_READ:
                    raise MalformedError("flood")
                bodies.append(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def _read(self, time_s: float, roll: Roll) -> None:
        self.panel.choose(self._logbook.block, roll, self._incoming)
        unread = [(k, body) for k in self.panel.witnesses for body in self._incoming.get(k, ())]
        self._had_witnesses |= self.panel.is_vetted
        self._incoming = {}
        if unread:
            senders, bodies = zip(*unread, strict=True)
            signals, origins = decode_signals(bodies)
            witnesses = np.array(senders)[origins]
            self._logbook.copy_in(witnesses, signals)
            self._reported_s[witnesses, signals.ids] = time_s

    def _look(self, time_s: float, roll: Roll) -> None:
        self._read(time_s, roll)
        self._is_vetted[list(roll.trusted)] = True
        self._is_early[list(roll.far_founders)] = True
        ids = (self._last_s > time_s - WINDOW_BLOCKS * self._block_s).nonzero()[0]
        if self.panel.witnesses and len(ids):
            docket = self._compare(time_s, ids, roll)
            scores, self.doubts = self._judge.judge(time_s, self._ledger, docket)
            self.scores[:] = 0.5
            self.scores[ids] = scores
        else:
            # Until it is clear that nobody shares, this receiver must not vouch for anyone alone.
            since_s = self._first_s[ids].min() if len(ids) else time_s
            is_waiting = time_s - since_s < _LEAST_BLOCKS * self._block_s
            self.scores[:], self.doubts = 0.5 if is_waiting else np.nan, {}
        self.accused = {k for k, doubt in self.doubts.items() if doubt.reason is Reason.SAME_RADIO}

    def _compare(self, time_s: float, ids: Ids, roll: Roll) -> Docket:
        """Bring the patterns and the ledger up to date."""
        panel, is_vetted, is_early = self.panel, self._is_vetted[ids], self._is_early[ids]
        receivers = np.array([OWN, *panel.witnesses])
        is_reference = is_vetted if is_vetted.any() else ~is_vetted
        window = self._patterns.update(self._logbook, ids, receivers, is_reference)
        blocks = np.isfinite(window.variance_db2[..., OWN]).sum(axis=1)
        has_history = blocks >= (_LEAST_BLOCKS if panel.is_vetted else _LEAST_AMONG_STRANGERS)

        first, second = self._pairs_due(time_s, ids, len(receivers))
        testimony = compare(window, first, second, is_early[first] & is_early[second])
        if panel.is_vetted:
            is_match = self._judge.sources[ids[first], ids[second]]
            credit = credit_among_vetted(testimony, is_match, self._judge.blame[receivers[1:]])
        else:
            credit = credit_among_strangers(window, testimony)
        pairs, may_part = (ids[first], ids[second]), has_history[first] & has_history[second]
        absences = self._absences(time_s, *pairs) * may_part
        found = Comparison(
            testimony.votes @ credit + math.log(LIAR_SHARE) * absences,
            testimony.own_doubt,
            testimony.has_opinion.sum(axis=1) + absences,
            testimony.dissents.sum(axis=1) + absences,
        )
        self._ledger.enter(time_s, self._block_s, pairs, found, may_part)

        is_erratic, is_wild = self._steadiness.assess(time_s, ids, window, has_history, is_vetted)
        if is_early.sum() > MOST_STRANGERS:
            # So few packets of each are shared that half of an honest fleet seems erratic. They
            # wait, but it must not count against them, or the fleet would never get vetted.
            is_wild &= ~is_early
        has_left = self._last_s[ids] <= time_s - self._block_s
        is_measured = has_history & ~has_left
        return Docket(
            ids,
            is_vetted,
            is_early,
            np.array([identity in roll.disputed for identity in ids.tolist()]),
            has_history & (is_early | (blocks >= _LEAST_IF_NEW)),
            has_left,
            is_erratic,
            is_wild,
            self._must_differ(time_s, ids),
            may_accuse=panel.is_vetted,
            all_measured=bool((is_vetted & is_measured).sum() == self._is_vetted.sum()),
        )

    def _pairs_due(self, time_s: float, ids: Ids, receivers: int) -> tuple[Ids, Ids]:
        """Rows of `ids`. If there are too many, a stranger and a vetted identity come first."""
        first, second = np.triu_indices(len(ids), 1)
        most = _MOST_CELLS // receivers // (4 if self._is_vetted[ids].all() else 1)
        if len(first) <= most:
            return first, second
        one, other = ids[first], ids[second]
        urgency = 1 + 8 * (self._is_vetted[one] != self._is_vetted[other])
        waited_s = np.minimum(time_s - self._ledger.compared_s[one, other], 1e3)
        due = np.argpartition(-urgency * waited_s, most)[:most]
        return first[due], second[due]

    def _absences(self, time_s: float, one: Ids, other: Ids) -> Ids:
        """In a sparse fleet, few receivers hear both of a pair. The others dissent, two by two.

        A sender can shrink its audience by lowering its power, but it cannot trade one for another.
        So a witness that hears only the one counts along with one that hears only the other.
        """
        witnesses = np.array(self.panel.witnesses)
        hears = time_s - WINDOW_BLOCKS * self._block_s < self._reported_s[witnesses].T
        misses = ~hears
        misses[witnesses, np.arange(len(witnesses))] = False
        only_one, only_other = hears[one] & misses[other], hears[other] & misses[one]
        absences: Ids = 2 * np.minimum(only_one.sum(axis=1), only_other.sum(axis=1))
        return absences

    def _must_differ(self, time_s: float, ids: Ids) -> Mask:
        """The burden of proof is the newer one's, or a stream of ghosts would keep all waiting."""
        first_s = self._first_s[ids]
        is_current = self._last_s[ids] > time_s - _LEAST_BLOCKS * self._block_s
        is_elder = is_current & (first_s <= first_s[:, None] + self._block_s)
        must_differ: Mask = self._is_vetted[ids] | is_elder
        np.fill_diagonal(must_differ, False)
        # A small or sparse fleet has too few witnesses to tell close neighbours apart, and must
        # still fly.
        cells, is_early = np.ix_(ids, ids), self._is_early[ids]
        witnesses = self._ledger.witnesses[cells]
        is_thin = (witnesses < _FEWEST_TO_HOLD_BACK) & np.isfinite(self._ledger.compared_s[cells])
        must_differ &= ~(is_thin & is_early & is_early[:, None])
        if self.panel.lone_say is LoneSay.ALL:
            must_differ &= witnesses > 0
        return must_differ
